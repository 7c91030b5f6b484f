"""From kernels to LLVM's code, by Numba; and the loop in which threads share out their tasks."""

from __future__ import annotations

import platform
import re
from collections.abc import Callable
from functools import cache
from itertools import accumulate, count
from typing import Any

import numba
import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload, register_jitable
from numba.np.arrayobj import populate_array

from .kernel import CLOSED, FRAME, FUNCTION, LINE, PARTS, ROUND, SUMS, TASKS, Kind, part
from .machine_code import ENTRY

DONE, OPEN, TAKEN = range(3)  # the first word of a task's line
FIRST_SUM = SUMS.start
PATIENCE = 5000  # looks at the board before a helper falls asleep: a few milliseconds
# Numba's runtime, which is for the errors and the arrays that kernels never make.
NEVER_CALLED = re.compile("NRT_|numba_(gil_|unpickle|do_raise|runtime_build)")

WORD, WORDS = types.int64, types.CPointer(types.int64)
I64 = ir.IntType(64)


def for_kernel(function: Callable[..., Any], kinds: tuple[Kind, ...]) -> llvm.ModuleRef:
    _register(function, "reassoc")
    arguments = _reader(kinds)

    def task(number: int, frame: Any, sums: Any) -> None:
        _keep(function(number, *arguments(frame)), sums)

    return _module(task, WORD, WORDS, types.CPointer(types.float64))


def for_seat() -> llvm.ModuleRef:
    return _module(_seat, WORDS, WORD, WORD, WORD, WORD)


def stands_alone(module: llvm.ModuleRef) -> bool:
    """Whether it can be loaded without Numba."""
    needed = (f.name for f in (*module.functions, *module.global_variables) if f.is_declaration)
    return not any(name.lstrip("_").startswith(("numba", "svml")) for name in needed)


@cache
def _register(function: Callable[..., Any], *liberties: str) -> None:
    register_jitable(fastmath={"contract", *liberties}, error_model="numpy", _nrt=False)(function)


def _module(function: Callable[..., None], *arguments: Any) -> llvm.ModuleRef:
    for each in PARTS:
        _register(each)
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False  # to debug a user's code
    try:
        compiled = numba.cfunc(types.void(*arguments), error_model="numpy")(function)
    finally:
        numba.config.DISABLE_JIT = disabled
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = ENTRY
    unused = [f.name for f in module.functions if f.is_declaration and NEVER_CALLED.match(f.name)]
    stubs = (f"define void @{name}() {{ call void @llvm.trap() unreachable }}" for name in unused)
    module.link_in(llvm.parse_assembly("\n".join(["declare void @llvm.trap()", *stubs])))
    return module


def _type(kind: Kind) -> Any:
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types(list(map(_type, kind)))
    dtype, _, rank = kind.partition(":")
    number = numba.from_dtype(np.dtype(dtype))
    return types.Array(number, int(rank), "C") if rank else number


def _reader(kinds: tuple[Kind, ...]) -> Any:
    """The inverse of `_packed` in `kernel.py`."""

    def generate(context: Any, builder: Any, signature: Any, frame: Any) -> Any:
        words = (builder.load(builder.gep(frame[0], [I64(i)])) for i in count())

        def read(wanted: Any) -> Any:
            if isinstance(wanted, types.BaseTuple):
                return context.make_tuple(builder, wanted, list(map(read, wanted)))
            if not isinstance(wanted, types.Array):
                return builder.bitcast(next(words), context.get_value_type(wanted))
            array, size = context.make_array(wanted)(context, builder), wanted.dtype.bitwidth // 8
            data = builder.inttoptr(next(words), array.data.type)
            shape = [next(words) for _ in range(wanted.ndim)]
            strides = list(accumulate(shape[:0:-1], builder.mul, initial=I64(size)))[::-1]
            populate_array(array, data, shape, strides, I64(size), meminfo=None)
            return array._getvalue()

        return read(signature.return_type)

    return intrinsic(lambda _, frame: (_type(kinds)(frame), generate))


def _keep(values: tuple[float, ...] | None, sums: Any) -> None:
    """What a task returns."""


@overload(_keep)
def _keep_for(values, sums):  # type: ignore[no-untyped-def]  # Numba compares the signatures
    def keep(values, sums):  # type: ignore[no-untyped-def]
        for i, value in enumerate(values):
            sums[i] = value

    return (lambda values, sums: None) if isinstance(values, types.NoneType) else keep


def _seat(board: Any, seat: int, seats: int, function: int, frame: int) -> None:
    if seat:
        _help(board, seat * TASKS // seats)
    else:
        _lead(board, function, frame)


@part
def _help(board: Any, first: int) -> None:
    idle, seen = 0, -1
    while idle < PATIENCE and not _look(board, CLOSED):
        latest = _look(board, ROUND)
        if latest != seen:
            _work(board, first)
            idle, seen = 0, latest
        idle += 1
        _give_way()


@part
def _lead(board: Any, function: int, frame: int) -> None:
    """Opens the tasks, does those that no helper takes, and adds up the sums."""
    board[FUNCTION], board[FRAME] = function, frame
    for line in range(LINE, LINE * (TASKS + 1), LINE):
        _post(board, line, OPEN)
    _post(board, ROUND, board[ROUND] + 1)
    _work(board, 0)
    sums = _as_floats(board)
    for i in range(FIRST_SUM, LINE):
        sums[i] = 0
    for line in range(LINE, LINE * (TASKS + 1), LINE):
        while _look(board, line) != DONE:
            pass
        for i in range(FIRST_SUM, LINE):
            sums[i] += sums[line + i]


@part
def _work(board: Any, first: int) -> None:
    """Each thread begins with the same tasks every time, whose data are in its cache."""
    for i in range(TASKS):
        task = (first + i) % TASKS
        line = LINE * (task + 1)
        if _look(board, line) == OPEN and _replace(board, line, OPEN, TAKEN):
            for j in range(FIRST_SUM, LINE):
                board[line + j] = 0
            _call(board[FUNCTION], task, board[FRAME], board, line + FIRST_SUM)
            _post(board, line, DONE)


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator for what Numba lacks. The function gets LLVM's builder and the arguments."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            value = emit(builder, *cgutils.unpack_tuple(builder, arguments[0]))
            return context.get_dummy_value() if value is None else value

        typed = signature.return_type(types.StarArgTuple(signature.args))
        return intrinsic(lambda _, *arguments: (typed, generate))

    return decorate


@_instruction(WORD(WORDS, WORD))
def _look(builder: Any, board: Any, i: Any) -> Any:
    if platform.machine() in ("x86_64", "AMD64"):  # leave the core to its other hardware thread
        kind = ir.FunctionType(ir.VoidType(), [])
        pause = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause")
        builder.call(pause, [])
    return builder.load_atomic(builder.gep(board, [i]), "acquire", 8)


@_instruction(types.void())
def _give_way(builder: Any) -> None:
    """To any other thread that wants this core."""
    name = "SwitchToThread" if platform.system() == "Windows" else "sched_yield"
    kind = ir.FunctionType(ir.IntType(32), [])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [])


@_instruction(types.void(WORDS, WORD, WORD))
def _post(builder: Any, board: Any, i: Any, value: Any) -> None:
    builder.store_atomic(value, builder.gep(board, [i]), "release", 8)


@_instruction(types.boolean(WORDS, WORD, WORD, WORD))
def _replace(builder: Any, board: Any, i: Any, old: Any, new: Any) -> Any:
    return builder.extract_value(builder.cmpxchg(builder.gep(board, [i]), old, new, "seq_cst"), 1)


@_instruction(types.CPointer(types.float64)(WORDS))
def _as_floats(builder: Any, board: Any) -> Any:
    return builder.bitcast(board, ir.DoubleType().as_pointer())


@_instruction(types.void(WORD, WORD, WORD, WORDS, WORD))
def _call(builder: Any, function: Any, task: Any, frame: Any, board: Any, sums: Any) -> None:
    arguments = task, builder.inttoptr(frame, board.type), builder.gep(board, [sums])
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(function, kind.as_pointer()), arguments)
