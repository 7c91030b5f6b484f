"""Splitting a table to fit the page of an article.

One that is too wide becomes bands, each below the last. The groups are what a reader compares, so
they stay side by side as long as one error with its rate fits in each. One that is too long goes on
in a further table.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from ...common.errors import InputError
from .entries import Column, Entries, Row, Sheet
from .measure import CAPTION_LINE, LINE, PAGE, SMALL, SMALL_LINE, count_lines, narrowest, width

# In ems.
USUAL_GAP, LEAST_GAP = 1.2, 0.5  # between columns
WIDEST_TEXT = 14.0  # of the columns of text that say which row it is, together
# A longer heading is broken, unless what stands below it is as wide.
WIDEST_HEADING = 13.0
TIGHT_HEADING, TIGHT_GROUP_HEADING = 5.7, 8.0  # within an error, and an error with its rate
MARK = 0.9  # two raised letters
AROUND_FRACTION = 0.2  # above and below its row, which would touch the next
FAILED = "failed"
# In lines.
RULES = 1.5  # of a band, with the space around them
SKIPS = 1.5  # around the caption and the notes
CONTINUED = "\n(Continued.)"


class Widths(NamedTuple):
    stubs: list[float]
    columns: list[list[float]]  # for each group
    groups: list[float]  # of their headings


class Band(NamedTuple):
    """A tabular: some columns of some groups."""

    grid: Sheet
    widths: Widths


class Page(NamedTuple):
    """A table environment."""

    caption: str
    bands: list[Band]
    is_small: bool

    @property
    def cells(self) -> list[int]:
        return [entries.cell for entries in self._entries()]

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(entries.note for entries in self._entries() if entries.note))

    def _entries(self) -> Iterator[Entries]:
        return (e for band in self.bands for row in band.grid.rows for e in row.entries if e)


def fit(grid: Sheet, caption: str) -> list[Page]:
    whole, page = _band(grid, USUAL_GAP), Page(caption, [], is_small=False)
    if _width(whole, USUAL_GAP) + USUAL_GAP <= LINE and _holds_each_row(page, whole):
        return _pages([whole], page)
    page = Page(caption, [], is_small=True)
    return _pages(_bands(grid, page), page)


def _bands(grid: Sheet, page: Page) -> list[Band]:
    starts = [i for i, column in enumerate(grid.columns) if not column.follows]
    quantities = [range(*ends) for ends in pairwise([*starts, len(grid.columns)])]

    @cache
    def band(groups: range, columns: range) -> Band:
        part = _part(grid, groups, columns)
        roomy = _band(part, LEAST_GAP)
        return roomy if _fits_line(roomy) else _band(part, LEAST_GAP, is_tight=True)

    def fits(shares: list[range], columns: range) -> bool:
        bands = (band(groups, columns) for groups in shares)
        return all(_fits_line(each) and _holds_each_row(page, each) for each in bands)

    for shares in _divisions(len(grid.groups)):
        if all(fits(shares, columns) for columns in quantities):
            break
    for parts in _divisions(len(quantities)):
        spans = [range(quantities[part[0]].start, quantities[part[-1]].stop) for part in parts]
        if all(fits(shares, columns) for columns in spans):
            break
    bands = [band(groups, columns) for columns in spans for groups in shares]
    if len(grid.stubs) > 2 and not all(map(_fits_line, bands)):  # one axis needs n and h at most
        raise InputError("so many axes as rows leave no room on the line for an error: give fewer")
    return bands


def _fits_line(band: Band) -> bool:
    return _width(band, LEAST_GAP) <= SMALL_LINE


def _holds_each_row(page: Page, band: Band) -> bool:
    """The notes of many groups can fill a page."""
    noted = [row for row in band.grid.rows if any(e and e.note for e in row.entries)]
    return all(_holds(page, _with_rows(band, [row])) for row in noted)


def _holds(page: Page, band: Band) -> bool:
    return _height(page._replace(bands=[*page.bands, band])) <= PAGE


def _divisions(total: int) -> Iterator[list[range]]:
    """Into one part, into two, and so on, each as even as can be."""
    for count in range(1, total + 1):
        edges = [total * i // count for i in range(count + 1)]
        yield [range(*ends) for ends in pairwise(edges)]


def _part(grid: Sheet, groups: range, columns: range) -> Sheet:
    def cut(entries: Entries | None) -> Entries | None:
        return entries and entries._replace(values=[entries.values[i] for i in columns])

    rows = [Row(row.stubs, [cut(row.entries[g]) for g in groups]) for row in grid.rows]
    return Sheet(
        grid.stubs,
        [grid.groups[g] for g in groups],
        [grid.columns[i] for i in columns],
        [row for row in rows if any(row.entries)],
    )


def _band(grid: Sheet, gap: float, is_tight: bool = False) -> Band:
    def needed(column: Column, entries: Sequence[str], room: float) -> float:
        heading = _broken(column.heading, TIGHT_HEADING if is_tight else WIDEST_HEADING)
        return max([heading, *(_broken(entry, room) for entry in entries)])

    room = WIDEST_TEXT / max(1, sum(stub.is_text for stub in grid.stubs))
    stubs = [
        needed(stub, [row.stubs[i] for row in grid.rows], room) for i, stub in enumerate(grid.stubs)
    ]
    columns, groups = [], []
    for g, heading in enumerate(grid.groups):
        cells = [entries for row in grid.rows if (entries := row.entries[g])]
        widths = [
            needed(column, [c.values[i] for c in cells if not c.failed], WIDEST_TEXT)
            for i, column in enumerate(grid.columns)
        ]
        widths[0] += MARK * any(cell.note for cell in cells)
        below = max(sum(widths) + gap * (len(widths) - 1), MARK + width(FAILED))
        columns.append(widths)
        above = _broken(heading, TIGHT_GROUP_HEADING if is_tight else WIDEST_HEADING)
        groups.append(max(above, below))
    return Band(grid, Widths(stubs, columns, groups))


def _broken(text: str, room: float) -> float:
    """Its width, once it is broken into lines as far as it can be to fit the room."""
    return max(narrowest(text), min(width(text), room))


def _width(band: Band, gap: float) -> float:
    parts = [*band.widths.stubs, *band.widths.groups]
    return sum(parts) + gap * (len(parts) - 1)


def _pages(bands: list[Band], empty: Page) -> list[Page]:
    """A band is cut only if it is too long for a page of its own."""
    pages = [empty._replace(bands=[])]
    for band in bands:
        rows = band.grid.rows
        while rows:
            if pages[-1].bands and not _holds(pages[-1], _with_rows(band, rows)):
                pages.append(Page(empty.caption + CONTINUED, [], empty.is_small))
            count = 1
            while count < len(rows) and _holds(pages[-1], _with_rows(band, rows[: count + 1])):
                count += 1
            pages[-1].bands.append(_with_rows(band, rows[:count]))
            rows = rows[count:]
    return pages


def _with_rows(band: Band, rows: list[Row]) -> Band:
    return band._replace(grid=band.grid._replace(rows=rows))


def _height(page: Page) -> float:
    words = f"TABLE 100. {page.caption.removesuffix(CONTINUED)}{CONTINUED}"
    caption = count_lines(words, CAPTION_LINE)
    notes = sum(count_lines(f"m {note}", SMALL_LINE) for note in page.notes)
    bands = sum(map(_band_height, page.bands))
    return caption + SKIPS + SMALL * notes + (SMALL if page.is_small else 1) * bands


def _band_height(band: Band) -> float:
    grid, widths = band

    def lines(stubs: Sequence[str], groups: Sequence[Sequence[str]]) -> int:
        pairs = list(zip(stubs, widths.stubs, strict=True))
        for texts, rooms in zip(groups, widths.columns, strict=True):
            pairs += zip(texts, rooms, strict=False)
        return max(count_lines(text, room) for text, room in pairs)

    headings = [column.heading for column in grid.columns]
    height = RULES + lines([stub.heading for stub in grid.stubs], [headings] * len(grid.groups))
    if any(grid.groups):
        height += 0.5 + max(map(count_lines, grid.groups, widths.groups))
    for row in grid.rows:
        height += lines(row.stubs, [e.values if e and not e.failed else [] for e in row.entries])
        height += 2 * AROUND_FRACTION * is_tall(row)
    return height


def is_tall(row: Row) -> bool:
    return any(r"\frac" in text for text in row.stubs)
