"""Tables on the terminal. Users' text is never read as markup, and no number is cut."""

import shutil
import sys
from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def show_table(
    headings: Sequence[str],
    rows: Iterable[Sequence[str]],
    words: Collection[str],
    repeated: int = 0,
) -> None:
    """Columns in `words` may wrap. The first `repeated` are shown only where they change."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    rows, previous = list(rows), None
    least = 0
    for i, heading in enumerate(headings):
        wraps = heading in words
        longest = max([len(heading), *(len(row[i]) for row in rows)])
        least += 2 + (min(longest, 10) if wraps else longest)
        table.add_column(
            Text(heading), justify="left" if wraps else "right", no_wrap=not wraps, overflow="fold"
        )
    for row in rows:
        same = next((i for i in range(repeated) if not previous or row[i] != previous[i]), repeated)
        table.add_row(*(Text(cell) for cell in [*[""] * same, *row[same:]]))
        previous = row
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 100_000
    Console(width=max(width, least), highlight=False).print(table)
