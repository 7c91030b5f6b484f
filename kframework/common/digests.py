"""The one way to tell whether anything has changed."""

from __future__ import annotations

from hashlib import sha256
from pathlib import Path


def digest(*parts: object) -> str:
    """Of bytes, of the contents of `Path`s, and of values whose `repr` shows all there is to them.

    Saved folders hold digests of single files, so these must stay the start of their SHA-256.
    """
    hashed = sha256()
    for i, part in enumerate(parts):
        hashed.update(b"\0" if i else b"")
        if isinstance(part, Path):
            with part.open("rb") as file:
                while chunk := file.read(1 << 20):
                    hashed.update(chunk)
        else:
            hashed.update(part if isinstance(part, bytes) else repr(part).encode())
    return hashed.hexdigest()[:32]
