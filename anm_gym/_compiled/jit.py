"""Compile functions with numba, and keep the machine code on disk where that is possible."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from anm_gym._compiled.lanes import REAL_TABLE
from anm_gym._compiled.messages import cannot_compile
from anm_gym._kinds import is_ours

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which would dominate a single step.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(functools.partial(numba.njit, nogil=True, **_OPTIONS), function)


def allocating_kernel(function: Function) -> Function:
    """A kernel that may create arrays."""
    return _cached(functools.partial(numba.njit, nogil=True, error_model="numpy"), function)


def subroutine(function: Function) -> Function:
    """Compile a function that only compiled functions call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def unchecked(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments typed exactly like these, without numba's costly type checks."""
    with _collector_paused():
        return compiled.compile(tuple(numba.typeof(argument) for argument in arguments))


@functools.cache
def hook(function: Callable[..., None], record: np.dtype) -> Any:
    """Compile `function(record, table)` on its own, for `call_hook` to reach by its `address`."""
    signature = types.void(numba.from_dtype(record), REAL_TABLE)
    compiler = functools.partial(numba.cfunc, signature, **_OPTIONS)
    with _collector_paused():
        if is_ours(function):
            return _cached(compiler, function)
        # A user's function is never cached, since nothing here knows all that it depends on.
        try:
            return compiler()(function)
        except Exception as error:
            raise cannot_compile(function, error) from None


@intrinsic
def call_hook(context: Any, function_address: Any, record_address: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        prototype = ir.FunctionType(ir.VoidType(), [pointer, values[2].type])
        function = builder.inttoptr(values[0], prototype.as_pointer())
        builder.call(function, [builder.inttoptr(values[1], pointer), values[2]])

    return types.void(types.int64, types.int64, table), generate


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """numba's first load imports hundreds of modules, and a third of that time would go to garbage collection."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _cached(compiler: Callable[..., Any], function: Any) -> Any:
    # numba notices edits to a function's own file only. The name, which names its cache, covers the rest.
    function.__qualname__ = f"{function.__name__}_{_source_fingerprint()}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # Nowhere to write: neither beside the package nor in the user's cache.
        return compiler(cache=False)(function)


@functools.cache
def _source_fingerprint() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    compiled = (source for source in sources if b"numba" in source or b"_compiled.jit" in source)
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:10]
