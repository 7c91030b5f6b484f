"""Points and cells from a file, whose format is told by its content."""

import warnings
from pathlib import Path

from .formats import READERS, others
from .formats.contents import Contents, Damaged, Refused, check_nodes
from .formats.decoding import load

HEAD = 65_536  # bytes in which a format must show itself: comments may come first


def read(path: Path) -> tuple[str, Contents]:
    """The name of the format, and what the file holds. Any fault of it is a `ValueError`."""
    try:
        data = load(path)
    except Refused as refusal:
        relative = "" if path.exists() else " (paths are relative to the study file)"
        raise ValueError(f"{refusal}{relative}") from None
    head, name = data[:HEAD], path.name.removesuffix(".gz")
    suffix = Path(name).suffix.lower()
    reader = next((reader for reader in READERS if reader.recognises(head, suffix)), None)
    if reader is None:
        known = ", ".join(reader.NAME for reader in READERS)
        what = "is in no format that we know" if data.strip() else "is empty"
        raise ValueError(others.refusal(head, name) or f"the file {what}; these are read: {known}")
    try:
        with warnings.catch_warnings(action="ignore"):
            contents = reader.read(data, path)
        check_nodes(contents)
    except Refused as refusal:
        raise ValueError(str(refusal)) from None
    except MemoryError:
        raise
    except Exception as error:  # a reader follows the format, so damage can trip it anywhere
        detail = error if isinstance(error, Damaged) else f"{type(error).__name__}: {error}"
        raise ValueError(
            f"this {reader.NAME} file is truncated or damaged ({detail}); export it again"
        ) from None
    return reader.NAME, contents
