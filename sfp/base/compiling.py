"""Compiling with Numba: only where it pays, and once for an installation."""

import gc
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.extending import is_jitted

from sfp.base.kernel_cache import cached, is_stored

Kernel = Callable[..., Any]

# Infinite bounds rule out the full set of fast-math flags.
_FAST_MATH = {"nnan", "reassoc", "contract", "arcp", "nsz"}
# The nominal seconds that a process may lose without a kernel, before it loads or compiles it.
# Those take 0.3 s and 2 to 9 s, and later processes gain from the compiling too.
_WORTH_LOADING, _WORTH_COMPILING = 0.15, 1.0
_SECONDS_PER_OPERATION = 3e-7  # on one entry of an array, in plain Python

_lost: dict[Kernel, float] = defaultdict(float)
_in_use: set[Kernel] = set()


def kernel(function: Kernel, **options: Any) -> Kernel:
    """A plain loop that runs in the calling thread."""
    if not numba.config.DISABLE_JIT:
        return cached(function, fastmath=_FAST_MATH, nogil=True, error_model="numpy", **options)

    @wraps(function)
    def interpreted(*arguments: Any) -> Any:
        _warn_once_of_slowness()
        return function(*arguments)

    return interpreted


def loop(function: Kernel) -> Kernel:
    """A kernel that allocates nothing. Without reference counts it compiles in half the time."""
    return kernel(function, _nrt=False, no_cfunc_wrapper=True)


def piece(function: Kernel) -> Kernel:
    """A loop that only other loops call."""
    return kernel(function, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


def pays(compiled: Kernel, saving: float, *, may_compile: bool = True) -> bool:
    """Whether to use a kernel, and those that go with it, for work that is `saving` seconds slower
    without. Small savings add up, so that many small problems get the kernel too.
    """
    if compiled in _in_use:
        return True
    if not is_jitted(compiled) or compilations.is_eager:
        return is_jitted(compiled)
    _lost[compiled] += saving
    if is_stored(compiled):
        price = 0.0 if _in_use else _WORTH_LOADING  # The first to be loaded also starts Numba.
    else:
        price = _WORTH_COMPILING if may_compile else float("inf")
    if _lost[compiled] >= price:
        _in_use.add(compiled)
    return compiled in _in_use


def quickest(compiled: Kernel, operations: float) -> Kernel:
    """The kernel; or the same code as plain Python, while there are too few operations for it."""
    is_plain = is_jitted(compiled) and not pays(compiled, operations * _SECONDS_PER_OPERATION)
    return _plain_module(compiled.__module__)[compiled.__name__] if is_plain else compiled


@cache
def _plain_module(name: str) -> dict[str, Any]:
    """A module's names, with plain functions for its kernels, which then call each other."""
    names = dict(vars(sys.modules[name]))
    for key, value in names.items():
        if is_jitted(value):
            names[key] = FunctionType(value.py_func.__code__, names)
    return names


@cache
def _warn_once_of_slowness() -> None:
    warnings.warn(
        "NUMBA_DISABLE_JIT is set, so the loops over pixels run as plain Python, hundreds of "
        "times slower. Unset that environment variable unless the image is tiny.",
        stacklevel=3,
    )


class _Compilations(event.Listener):
    """Numba reports here only what it does not find in its cache."""

    is_watched = was_announced = False
    is_eager = False  # whether even the smallest problem gets its kernels
    last_ended = 0.0

    def __init__(self) -> None:
        self._collects: list[bool] = []  # Kernels are compiled inside each other, under one lock.

    def on_start(self, _: Any) -> None:
        # The compiler makes millions of objects, and collecting them would slow it by a tenth.
        self._collects.append(gc.isenabled())
        gc.disable()
        if self.is_watched and not self.was_announced:
            self.was_announced = True
            print("compiling, once: later runs start sooner", file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        if self._collects.pop():
            gc.enable()
        self.last_ended = time.perf_counter()

    @contextmanager
    def eagerly(self) -> Iterator[None]:
        before, self.is_eager = self.is_eager, True
        try:
            yield
        finally:
            self.is_eager = before

    @contextmanager
    def announced(self, progress: bool) -> Iterator[None]:
        """Where progress is shown, say why the first run takes longer."""
        if not progress or self.is_watched:
            yield
            return
        self.is_watched = True
        try:
            yield
        finally:
            self.is_watched = False


compilations = _Compilations()
event.register("numba:compile", compilations)
