"""Tables as LaTeX source, which needs booktabs and no other package."""

from __future__ import annotations

from string import ascii_lowercase

from .entries import Entries
from .fitting import AROUND_FRACTION, FAILED, LEAST_GAP, Band, Page, is_tall
from .measure import width

FLOATS = 8  # LaTeX holds only so many tables back, so `document` then lets them out


def document(tables: list[str]) -> str:
    body = "".join(text + "\\clearpage\n" * (i % FLOATS == 0) for i, text in enumerate(tables, 1))
    preamble = "\\documentclass{article}\n\\usepackage{booktabs}\n"
    return f"{preamble}\\begin{{document}}\n{body}\\end{{document}}\n"


def table(page: Page, label: str) -> str:
    """With the star it spans a page of two columns, and in one column the star does nothing."""
    marks = {note: f"\\textsuperscript{{{_letters(i)}}}" for i, note in enumerate(page.notes)}
    lines = [r"\begin{table*}[htbp]", r"\centering", f"\\caption{{{page.caption}}}"]
    lines += [f"\\label{{{label}}}", r"\smallskip"]
    if page.is_small:
        lines.append(f"\\footnotesize\\setlength{{\\tabcolsep}}{{{LEAST_GAP / 2}em}}")
    for i, band in enumerate(page.bands):
        lines += [r"\par\medskip"] * bool(i) + _tabular(band, page.is_small, marks)
    if marks:
        lines.append(r"\par\smallskip\footnotesize\raggedright")
        lines += [f"{mark}\\,{note}\\par" for note, mark in marks.items()]
    return "\n".join([*lines, "\\end{table*}\n"])


def _letters(index: int) -> str:
    """a, b, …, z, aa, ab, …"""
    rounds, place = divmod(index, len(ascii_lowercase))
    return (_letters(rounds - 1) if rounds else "") + ascii_lowercase[place]


def _tabular(band: Band, is_small: bool, marks: dict[str, str]) -> list[str]:
    """Small ones take the whole line, so that the bands of a table are equally wide."""
    grid, widths = band
    columns = [*grid.stubs, *grid.columns * len(grid.groups)]
    rooms = [*widths.stubs, *(room for group in widths.columns for room in group)]
    sides = "".join("l" if column.is_text else "r" for column in columns)
    if is_small:
        begin = f"\\begin{{tabular*}}{{\\linewidth}}{{@{{\\extracolsep{{\\fill}}}}{sides}@{{}}}}"
    else:
        begin = f"\\begin{{tabular}}{{{sides}}}"
    headings = [
        _boxed(column.heading, room, "b", "raggedright" if column.is_text else "raggedleft")
        for column, room in zip(columns, rooms, strict=True)
    ]
    lines = [begin, r"\toprule", *_group_headings(band), _row(headings), r"\midrule"]
    for row in grid.rows:
        entries = [_boxed(text, room) for text, room in zip(row.stubs, widths.stubs, strict=True)]
        for cell, group in zip(row.entries, widths.columns, strict=True):
            entries += _entries(cell, group, marks)
        room = [f"\\addlinespace[{AROUND_FRACTION}em]"] * is_tall(row)
        lines += [*room, _row(entries), *room]
    return [*lines, r"\bottomrule", f"\\end{{tabular{'*' * is_small}}}"]


def _group_headings(band: Band) -> list[str]:
    grid, span = band.grid, len(band.grid.columns)
    if not any(grid.groups):
        return []
    headings, rules = [""] * len(grid.stubs), ""
    for g, (heading, room) in enumerate(zip(grid.groups, band.widths.groups, strict=True)):
        first, is_last = len(grid.stubs) + g * span + 1, g == len(grid.groups) - 1
        side = "c@{}" if is_last else "c"
        headings.append(
            f"\\multicolumn{{{span}}}{{{side}}}{{{_boxed(heading, room, 'b', 'centering')}}}"
        )
        rules += f"\\cmidrule({'l' if is_last else 'lr'}){{{first}-{first + span - 1}}}"
    return [_row(headings), rules]


def _entries(cell: Entries | None, rooms: list[float], marks: dict[str, str]) -> list[str]:
    """A mark stands before the first number: after one, it would read as an exponent."""
    if cell is None:
        return [""] * len(rooms)
    mark = marks.get(cell.note, "")
    if cell.failed:
        return [f"\\multicolumn{{{len(rooms)}}}{{c}}{{{mark}{FAILED}}}"]
    first, *others = map(_boxed, cell.values, rooms)
    return [mark + first, *others]


def _boxed(text: str, room: float, line: str = "t", ragged: str = "raggedright") -> str:
    """On several lines if it is wider than the room. Its `line`, top or bottom, is the row's."""
    if width(text) <= room + 1e-9:
        return text
    return f"\\parbox[{line}]{{{room:.2f}em}}{{\\{ragged}\\strut {text}\\strut}}"


def _row(entries: list[str]) -> str:
    return " & ".join(entries) + r" \\"
