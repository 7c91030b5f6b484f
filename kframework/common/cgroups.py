"""What Linux's control groups allow this process: how Docker, Slurm and systemd set their limits.

Groups nest, and the limit of each one binds all below it. Both versions of the interface are read,
since a machine may use them side by side. Without control groups, there is no limit.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from pathlib import Path, PurePosixPath

ROOT = Path("/")

# For versions 2 and 1: the file with the limit, the file with the usage, and the prefix in
# memory.stat of the figures that include the groups below.
_MEMORY_FILES = [
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
]


def bytes_left() -> float:
    """The least that any group has left. Cached files count as free: they give way on demand."""
    left = inf
    for group in _groups("memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            for limit in _numbers(group / limit_file):
                words = _text(group / "memory.stat").split()
                stat = dict(zip(words[::2], words[1::2], strict=False))
                files = sum(int(stat.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
                used = max(0, sum(_numbers(group / usage_file)) - files)
                left = min(left, limit - used)
    return left


def cores() -> float:
    """The least quota of processor time, in cores."""
    least = inf
    for group in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for file in files for number in _numbers(group / file)]:
                case [quota, period] if quota and period:
                    least = min(least, quota / period)
    return least


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, as far as they can be seen."""
    memberships = re.findall(r"^\d+:([^:]*):(.*)$", _text(ROOT / "proc/self/cgroup"), re.MULTILINE)
    paths = {name: PurePosixPath(path) for names, path in memberships for name in names.split(",")}
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) /(\S*) .* - (cgroup2?) \S+ (\S+)$",
        _text(ROOT / "proc/self/mountinfo"),
        re.MULTILINE,
    )
    for top, mount_point, kind, options in mounts:
        if kind == "cgroup" and controller not in options.split(","):
            continue
        yield (folder := ROOT / _unescaped(mount_point))
        with suppress(KeyError, ValueError):  # the mount shows some other part of the tree
            own = paths[controller if kind == "cgroup" else ""]  # version 2 names no controller
            for part in own.relative_to(_unescaped(top)).parts:
                yield (folder := folder / part)


def _unescaped(path: str) -> str:
    r"""The list of mounts writes a space as \040."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _numbers(file: Path) -> list[int]:
    """Leaves out "max" and -1, which stand for no limit."""
    return [int(word) for word in _text(file).split() if word.isdecimal()]


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
