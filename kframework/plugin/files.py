"""Running plugin files as a new process would, whatever this one has imported before."""

import sys
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from importlib import invalidate_caches
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from importlib.util import cache_from_source
from itertools import combinations
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from ..common.digests import digest
from ..common.errors import InputError
from . import sources

MODULE = "_kframework_plugin_"  # how the names of their modules start
module_names: set[str] = set()  # of the files that have been run, and of their helpers
_added: list[str] = []  # to sys.path, for the files that were run last or by them
_compiled: dict[Path, str] = {}  # digests of the extension modules that they have loaded


class PluginFile(NamedTuple):
    path: Path
    texts: dict[Path, str]  # the digests of it and of the user's files that it may import
    helpers: dict[str, list[Path]]

    @property
    def digest(self) -> str:
        """The same for a copy in another folder."""
        others = sorted((f.name, text) for f, text in self.texts.items() if f != self.path)
        return digest(self.texts[self.path], others)

    def is_unchanged(self) -> bool:
        return all(file.is_file() and digest(file) == text for file, text in self.texts.items())


def forget_earlier() -> None:
    """The folders of earlier plugin files must not lend their modules to the next."""
    before = _search_path()
    while _added:
        with suppress(ValueError):
            sys.path.remove(_added.pop())
    gone = before - _search_path()
    _drop(
        [
            name
            for name, file in sources.own_modules().items()
            if not name.startswith(MODULE) and any(_is_home(f, name, file) for f in gone)
        ]
    )


def run(path: Path, source: bytes) -> tuple[ModuleType, PluginFile]:
    module, before = ModuleType(f"{MODULE}{digest(source, str(path))[:16]}"), Counter(sys.path)
    try:
        _make_neighbours_importable(path)
        _renew(known := _survey(path))
        module.__file__, sys.modules[module.__name__] = str(path), module
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    finally:
        _added.extend((Counter(sys.path) - before).elements())
    file = _survey(path)  # by changing sys.path, it may have shown the way to further modules
    _refuse_recompiled(file)
    sources.outdated(*file.helpers, just_imported=True)
    module_names.update([module.__name__, *file.helpers])
    return module, file._replace(texts=file.texts | known.texts | {path: digest(source)})


def refuse_clashes(files: Collection[PluginFile]) -> None:
    """While a file runs, it has its own modules. Later, each name stands for only one."""
    for one, other in combinations(files, 2):
        late = {name for file in one.texts | other.texts for name in sources.imports(file).late}
        for name in late & one.helpers.keys() & other.helpers.keys():
            if digest(*one.helpers[name]) != digest(*other.helpers[name]):
                raise InputError(
                    f"{one.path} and {other.path} have different modules named '{name}'; "
                    "rename one, or import them outside functions"
                )


def _refuse_recompiled(plugin: PluginFile) -> None:
    for file in _loaded_files(*plugin.helpers):
        is_compiled = file.name.endswith(tuple(EXTENSION_SUFFIXES))
        if is_compiled and _compiled.setdefault(file, digest(file)) != digest(file):
            raise InputError(f"{file} has changed, and Python cannot load it again; restart Python")


def _search_path() -> set[Path]:
    return {Path(folder).resolve() for folder in sys.path}


def _is_home(folder: Path, name: str, file: Path) -> bool:
    """Whether this file of a module would be found by searching that folder."""
    package = (folder / name.partition(".")[0]).resolve()
    return file.resolve().is_relative_to(package) or file.parent.resolve() == folder


def _make_neighbours_importable(path: Path) -> None:
    """They go before the user's other modules of their names, but not before libraries."""
    invalidate_caches()
    if (folder := str(path.parent)) not in sys.path:
        sys.path.append(folder)
    for name, files in _survey(path).helpers.items():
        is_hidden = not all(_is_home(path.parent, name, file) for file in files)
        if is_hidden and PathFinder.find_spec(name, [folder]):
            sys.path.insert(0, folder)
            return


def _survey(path: Path) -> PluginFile:
    helpers = sources.helpers(sources.imports(path).names)
    files = {path, *(file for some in helpers.values() for file in some)}
    folders = {path.parent, *(Path(f).resolve() for f in _added if not sources.is_installed("", f))}
    near = (file for file in files if any(map(file.is_relative_to, folders)))
    if any(sources.imports(file).computed for file in near):  # then any neighbour may count
        for folder in folders:
            files.update(beside := sources.files_in(folder))
            names = {file.relative_to(folder).parts[0].partition(".")[0] for file in beside}
            helpers |= {name: found for name in names if (found := sources.find(name))}
    return PluginFile(path, {file: digest(file) for file in files}, helpers)


def _renew(plugin: PluginFile) -> None:
    """Neighbours are always imported again, and the user's other modules if any has changed."""
    home, helpers = plugin.path.parent, plugin.helpers
    far = {n for n, files in helpers.items() if not any(_is_home(home, n, f) for f in files)}
    has_changed = sources.outdated(*far) or _loaded_files(*far) - plugin.texts.keys()
    _drop(helpers if has_changed else helpers.keys() - far)
    for file in plugin.texts:
        _discard_bytecode(file)


def _loaded_files(*names: str) -> set[Path]:
    return set(map(Path, filter(None, map(sources.file_of, sources.loaded(*names).values()))))


def _drop(names: Collection[str]) -> None:
    packages = {name.partition(".")[0] for name in names}
    for file in _loaded_files(*packages):
        _discard_bytecode(file)
    for name in sources.loaded(*packages):
        del sys.modules[name]


def _discard_bytecode(source: Path) -> None:
    """Python overlooks an edit that keeps a file's size, within the second of the last one."""
    with suppress(OSError):
        cached = Path(cache_from_source(str(source)))
        if cached.stat().st_mtime <= source.stat().st_ctime:
            cached.unlink()
