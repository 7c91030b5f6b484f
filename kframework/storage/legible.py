"""Text that every file, font and terminal can take."""

import re
from typing import Any

# Controls other than white space, bytes that could not be decoded, and what XML forbids.
_ODD = re.compile(r"[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\ud800-\udfff\ufffe\uffff]")


def legible(value: Any) -> Any:
    """With each odd character written as its code, also inside lists and dictionaries."""
    if isinstance(value, str):
        return _ODD.sub(_code, value)
    if isinstance(value, dict):
        return {legible(key): legible(item) for key, item in value.items()}
    return list(map(legible, value)) if isinstance(value, list) else value


def _code(found: re.Match[str]) -> str:
    """Python holds the undecodable byte e9 of a file's name as U+DCE9."""
    return re.sub(r"udc(?=[89a-f])", "x", ascii(found[0])[1:-1])
