"""How kernels of short vectors are compiled, cached and shared among threads.

Left to itself, Numba optimises a function and makes machine code of it once on its own, once more
in each function above it, and three times more in a parallel loop. Here that happens only once.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, type_callable

from sfp.base import InputError
from sfp.base.kernel_cache import cached, with_its_package
from sfp.base.tasks import thread_count

Kernel = Callable[..., Any]

# Below this many interpolations, waking other threads costs more than it saves.
_WORK_PER_THREAD = 100_000
# Kernels never allocate, so they need not count references to arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_entries: dict[tuple[Any, ...], tuple[Kernel, int]] = {}


def inlined(function: Kernel) -> Kernel:
    """A piece of a kernel. It is compiled into, and cached with, each kernel that calls it."""

    @type_callable(function)
    def result_type(typing: Any) -> Any:
        @wraps(function)
        def typer(*arguments: Any) -> Any:
            return _piece(function, tuple(map(types.unliteral, arguments))).signature

        return typer

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        piece = _piece(function, signature.args)
        context.add_linking_libs([piece.library])
        return context.call_internal(builder, piece.fndesc, signature, args)

    return function


def worker(function: Kernel) -> Kernel:
    """A kernel `function(job, task, tasks)` that does one task's share of a job; see `share`."""
    return _cached(function, no_cpython_wrapper=True)


def task_count(work: int) -> int:
    """How many threads to use for `work` interpolations."""
    return thread_count(work // _WORK_PER_THREAD)


def share(kernel: Any, job: tuple[Any, ...], tasks: int) -> None:
    """Run every task of `job`, a named tuple of arrays and numbers, in Numba's threads."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "The X-ray projector and the patch filter run only as compiled code, which "
            "NUMBA_DISABLE_JIT turns off. Unset that environment variable."
        )
    key = (kernel, *map(_kind, job))
    if key not in _entries:
        job_type = numba.typeof(job)
        compiled = kernel.get_compile_result(types.none(job_type, types.intp, types.intp))
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        # A plain tuple has the same layout, and keeps the job's module out of the shared cache.
        plain = numba.typeof(tuple(job))
        _entries[key] = _launch.compile((types.intp, plain, *[types.intp] * 3)), address
    launch, address = _entries[key]
    threads = numba.get_num_threads() if tasks > 1 else 1  # Asking starts the pool.
    pool = binding.address_of_symbol("numba_parallel_for") if threads > 1 else 0
    launch(address, job, tasks, pool, threads)


def _kind(field: Any) -> Any:
    """All that Numba's type depends on, found far sooner than the type."""
    is_array = isinstance(field, np.ndarray)
    return (field.dtype, field.ndim, field.flags.num) if is_array else type(field)


class _Unfinished(JITCodeLibrary):
    """LLVM IR that is only linked into kernels, and so is neither optimised nor assembled."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@cache
def _piece(function: Kernel, arguments: tuple[Any, ...]) -> Any:
    flags, contexts = compiler.Flags(), (cpu_target.typing_context, cpu_target.target_context)
    options = _OPTIONS | {"nopython": True, "forceinline": True, "no_cpython_wrapper": True}
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = True
    library = _Unfinished(contexts[1].codegen(), function.__name__)
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)


def _cached(function: Kernel, **options: Any) -> Any:
    return cached(with_its_package(function, "simd.py", "workers.py"), **_OPTIONS, **options)


def _task_loop(context: Any, module: Any, job: Any) -> Any:
    """The inner loop of a NumPy ufunc, which is what Numba's pool of threads runs.

    Its one argument counts the tasks, and its data are the worker, the job, the number of tasks
    and whether any has failed.
    """
    arguments, convention = (job, types.intp, types.intp), context.call_conv
    data = context.get_value_type(types.Tuple([types.intp, job, types.intp, types.boolean]))
    kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t.as_pointer()] * 3 + [data.as_pointer()])
    loop = ir.Function(module, kind, "task_loop")
    loop.linkage, (first, count, _, shared) = "internal", loop.args
    builder = ir.IRBuilder(loop.append_basic_block())
    address, value, tasks, _ = cgutils.unpack_tuple(builder, builder.load(shared))
    pointer = convention.get_function_type(types.none, arguments).as_pointer()
    with cgutils.for_range(builder, builder.load(count)) as each:
        values = value, builder.add(builder.load(first), each.index), tasks
        callee = builder.inttoptr(address, pointer)
        status, _ = convention.call_function(builder, callee, types.none, arguments, values)
        with builder.if_then(status.is_error, likely=False):
            builder.store(cgutils.true_bit, cgutils.gep_inbounds(builder, shared, 0, 3))
    builder.ret_void()
    return loop


@intrinsic
def _fails(typing: Any, address: Any, job: Any, tasks: Any, pool: Any, threads: Any) -> Any:
    """Run the worker at `address` for each task, in the `pool` if there is one."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loop, number = _task_loop(context, builder.module, job), cgutils.intp_t
        data = cgutils.make_anonymous_struct(builder, [*args[:3], cgutils.false_bit])
        # The first task, the count, the stride and the data.
        values = number(0), args[2], number(1), data
        work = [cgutils.alloca_once_value(builder, value) for value in values]
        with builder.if_else(cgutils.is_null(builder, args[3])) as (alone, in_threads):
            with alone:
                builder.call(loop, work)
            with in_threads:  # The loop has no inner dimension, and one argument.
                values = loop, *work, number(0), number(1), args[4]
                kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
                builder.call(builder.inttoptr(args[3], kind.as_pointer()), values)
        return builder.load(cgutils.gep_inbounds(builder, work[3], 0, 3))

    return types.boolean(address, job, tasks, pool, threads), generate


@partial(_cached, nogil=True)
def _launch(address: int, job: tuple[Any, ...], tasks: int, pool: int, threads: int) -> None:
    if _fails(address, job, tasks, pool, threads):
        raise IndexError("A kernel went out of bounds.")  # seen only under NUMBA_BOUNDSCHECK=1
