"""Points and cells from a file, whose format is told by its content."""

import warnings
from pathlib import Path
from types import ModuleType

from kframework import InputError, Triangulation

from .formats import READERS, others
from .formats.contents import Contents, Damaged, Refused, check_nodes, simplices_in
from .formats.source import Missing, Source

HEAD = 65_536  # bytes in which a format must show itself: comments may come first


def read(source: Source) -> tuple[str, Contents]:
    """The name of the format, and what the file holds. Any fault of it is a `ValueError`."""
    reader = _reader_for(source)
    try:
        with warnings.catch_warnings(action="ignore"):
            contents = reader.read(source.load(source.path), source)
        check_nodes(contents)
        # Blocks may repeat each other, so only the largest is sure to count.
        sizes = (simplices_in(shape, len(cells)) for shape, cells in contents.blocks)
        Triangulation.check_size(max(sizes, default=0))
    except (Refused, InputError) as refusal:
        raise ValueError(str(refusal)) from None
    except MemoryError:
        raise
    except Exception as error:  # a reader follows the format, so damage can trip it anywhere
        detail = error if isinstance(error, Damaged) else f"{type(error).__name__}: {error}"
        raise ValueError(
            f"this {reader.NAME} file is truncated or damaged ({detail}); export it again"
        ) from None
    return reader.NAME, contents


def _reader_for(source: Source) -> ModuleType:
    try:
        head = source.load(source.path, HEAD)
    except Missing as refusal:
        raise ValueError(f"{refusal} (paths are relative to the study file)") from None
    except Refused as refusal:
        raise ValueError(str(refusal)) from None
    name = source.path.name.removesuffix(".gz")
    for reader in READERS:
        if reader.recognises(head, Path(name).suffix.lower()):
            return reader
    known = ", ".join(reader.NAME for reader in READERS)
    what = "is in no format that we know" if head.strip() else "is empty"
    raise ValueError(others.refusal(head, name) or f"the file {what}; these are read: {known}")
