"""Machine code, kept in files. LLVM loads them in a tenth of the time that Numba takes to start."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from threading import Lock
from types import ModuleType

import llvmlite
from llvmlite import binding as llvm

from ..common.digests import digest

ENTRY = "entry"  # the name of the function in each file
HERE = Path(__file__).parent

_one_at_a_time = Lock()


def load(name: str, variant: object, build: Callable[[ModuleType], llvm.ModuleRef]) -> int:
    """The address of the function, which `build` makes with `compiler.py` if no file has it."""
    with _one_at_a_time:
        file = f"{name.strip('_')}-{digest(_origin(), variant)}.o"
        if not (code := _read(file)):
            from . import compiler

            module = build(compiler)
            code = _machine().emit_object(module)
            if compiler.stands_alone(module):
                _write(file, code)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        address = engine.get_function_address(ENTRY)
        engine.detach()  # it is never freed
        return int(address)


@cache
def _processor() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # LLVM cannot tell them on every system
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def _origin() -> str:
    return digest(*sorted(HERE.glob("*.py")), llvmlite.__version__, _processor())


def _machine() -> llvm.TargetMachine:
    """With the options of Numba's own."""
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def _folders() -> Iterator[Path]:
    """In order of preference. What they hold is run, so a shared one must be the user's alone."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "kframework")
    yield HERE / "__pycache__"
    with suppress(RuntimeError):  # there is no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "kframework")
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir(), f"kframework-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            yield folder


def _read(file: str) -> bytes:
    """A file begins with a line that has the digest of its name and of the rest."""
    for folder in _folders():
        with suppress(OSError):
            expected, _, code = (folder / file).read_bytes().partition(b"\n")
            if expected == digest(file, code).encode():
                return code
    return b""


def _write(file: str, code: bytes) -> None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / file).write_bytes(digest(file, code).encode() + b"\n" + code)
            return
