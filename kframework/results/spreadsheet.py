"""CSV files whose text stays text in a spreadsheet, and that read back exactly."""

import re
from pathlib import Path

import pandas as pd

# What a spreadsheet would run as a formula or turn into a date, and our own mark.
_RISKY = re.compile(r"\s*[=+\-@]|['\t\r\n]|\s*\d+\s*[-/]\s*\d+(\s*[-/]\s*\d+)?\s*$")
_TYPES = {"int": "int64", "float": "float64", "bool": "bool", "text": str}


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
    encoding = (
        "utf-8" if all("".join(texts).isascii() for texts in marked.values()) else "utf-8-sig"
    )
    frame.assign(**marked).to_csv(path, index=False, encoding=encoding, lineterminator="\r\n")
    return types


def read_csv(path: Path, types: dict[str, str]) -> pd.DataFrame:
    frame = pd.read_csv(
        path,
        dtype={name: _TYPES[kind] for name, kind in types.items()},
        keep_default_na=False,
        na_values={name: [""] for name, kind in types.items() if kind == "float"},
        float_precision="round_trip",
        encoding="utf-8-sig",
    )[list(types)]
    texts = [name for name, kind in types.items() if kind == "text"]
    return frame.assign(**{name: frame[name].str.removeprefix("'") for name in texts})
