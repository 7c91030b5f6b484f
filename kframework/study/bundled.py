"""The studies that ship with the package."""

from pathlib import Path

from ..common.errors import InputError, suggest


def bundled() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "bundled"  # in a wheel; a checkout has them beside the package
    files = (folder if folder.is_dir() else package.parent / "studies").glob("*.toml")
    return {file.stem: file for file in sorted(files)}


def find_study(source: str | Path) -> Path:
    """A file, with or without its suffix; failing that, a bundled study."""
    path, known = Path(source), bundled()
    try:
        for candidate in (path, Path(f"{source}.toml")):
            if candidate.exists() and not candidate.is_dir():
                return candidate
        name = str(source).casefold().replace("_", "-").replace(" ", "-")
        if name in known:
            return known[name]
        if path.is_dir():
            raise InputError(f"{source} is a folder; name a study file")
        beside = [str(file) for file in path.parent.glob("*.toml")]
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"cannot read {source}: {error}") from None
    hint = suggest(str(source), [*known, *beside])
    raise InputError(f"there is no study file or bundled study '{source}'. {hint}")
