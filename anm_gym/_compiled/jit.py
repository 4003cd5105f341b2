"""Compile functions with numba, and keep the machine code on disk where that is possible."""

from __future__ import annotations

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from anm_gym._compiled.cache import cache_for
from anm_gym._compiled.lanes import REAL_TABLE
from anm_gym._compiled.messages import cannot_compile
from anm_gym._errors import InputError
from anm_gym._kinds import is_ours

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts, which would dominate a single step.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _cached(numba.njit(nogil=True, **_OPTIONS)(function))


def allocating_kernel(function: Function) -> Function:
    """A kernel that may create arrays."""
    return _cached(numba.njit(nogil=True, error_model="numpy")(function))


def subroutine(function: Function) -> Function:
    """Compile a function that only compiled functions call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def unchecked(compiled: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments typed exactly like these, without numba's costly type checks."""
    _check_compiler_is_on()
    with _collector_paused():
        return compiled.compile(tuple(numba.typeof(argument) for argument in arguments))


@functools.cache
def hook(function: Callable[..., None], record: np.dtype) -> Any:
    """Compile `function(record, table)` on its own, for `call_hook` to reach by its `address`."""
    _check_compiler_is_on()
    arguments = (numba.from_dtype(record), REAL_TABLE)
    with _collector_paused():
        if is_ours(function):
            callback = CFunc(function, (arguments, types.void), locals={}, options=_OPTIONS)
            callback._cache = cache_for(function)
            callback.compile()
            return callback
        # A user's function is never cached, since nothing here knows all that it depends on.
        try:
            return numba.cfunc(types.void(*arguments), **_OPTIONS)(function)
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


def _cached(dispatcher: Any) -> Any:
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = cache_for(dispatcher.py_func)
    return dispatcher


def _check_compiler_is_on() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError("The simulator exists only as compiled code. Unset NUMBA_DISABLE_JIT.")
