"""Tables on the terminal, in which no name or number is ever cut."""

import shutil
import sys
from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest
from textwrap import wrap


def show_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    words: Collection[str],
    groups: Sequence[str] = (),
    wrapped: Sequence[str] = (),
) -> None:
    """`words` are the columns set flush left.

    On a narrow terminal the columns in `groups` leave the table, one by one until it fits, and
    become a line above each run of rows that shares them. After that the columns in `wrapped` are.
    """
    table = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    inside, above = list(range(len(headings))), []
    for group in groups:
        if sum(widths[i] + 2 for i in inside) - 2 > room:
            above.append(headings.index(group))
            inside.remove(above[-1])
    for column in map(headings.index, wrapped):
        excess = max(sum(widths[i] + 2 for i in inside) - 2 - room, 0)
        longest_word = max(len(word) for row in table for word in row[column].split())
        widths[column] = max(widths[column] - excess, longest_word)

    def line(row: Sequence[str]) -> str:
        cells = (f"{row[i]:{'<' if headings[i] in words else '>'}{widths[i]}}" for i in inside)
        return "  ".join(cells).rstrip()

    print(line(headings), "-" * (sum(widths[i] + 2 for i in inside) - 2), sep="\n")
    previous = ""
    for row in table[1:]:
        if (title := ", ".join(f"{headings[i]}: {row[i]}" for i in above)) != previous:
            print("\n" * bool(previous) + title)
            previous = title
        pieces = (
            wrap(text, width) if len(text) > width else [text]
            for text, width in zip(row, widths, strict=True)
        )
        print(*map(line, zip_longest(*pieces, fillvalue="")), sep="\n")
