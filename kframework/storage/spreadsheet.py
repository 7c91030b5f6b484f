"""CSV files whose text stays text in a spreadsheet, and that read back exactly."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

# What a spreadsheet would run as a formula or turn into a date, and our own mark.
_RISKY = re.compile(r"\s*[=+\-@]|['\t\r\n]|\s*\d+\s*[-/]\s*\d+(\s*[-/]\s*\d+)?\s*$")
_READERS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "int": lambda column: column.astype("int64"),
    "float": lambda column: pd.Series(
        [float(text or "nan") for text in column.tolist()], dtype=float
    ),
    "bool": lambda column: column.str.casefold() == "true",
    "text": lambda column: column.str.removeprefix("'"),
}


def write_csv(frame: pd.DataFrame, path: Path) -> dict[str, str]:
    """Returns the type of each column, which `read_csv` needs."""
    kinds = {"i": "int", "f": "float", "b": "bool"}
    types = {str(name): kinds.get(frame[name].dtype.kind, "text") for name in frame}
    marked = {
        name: frame[name].map(lambda text: f"'{text}" if _RISKY.match(text) else text)
        for name, kind in types.items()
        if kind == "text"
    }
    # Without the byte-order mark, Excel shows other characters for π or L².
    plain = all("".join(texts).isascii() for texts in (types, *marked.values()))
    encoding = "utf-8" if plain else "utf-8-sig"
    frame.assign(**marked).to_csv(path, index=False, encoding=encoding, lineterminator="\r\n")
    return types


def read_csv(path: Path, types: dict[str, str]) -> pd.DataFrame:
    # As text first: pandas' own parser may be off in the last digit.
    texts = pd.read_csv(path, dtype=str, na_filter=False, encoding="utf-8-sig")
    return pd.DataFrame({name: _READERS[kind](texts[name]) for name, kind in types.items()})
