"""How every Numba kernel is compiled."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from filelock import FileLock
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from tractrel.kernels import vectors

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, without the flags that assume away NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_PATIENCE_S = 120  # with a process that is compiling, and may have been suspended


def kernel(function: Function) -> Function:
    """Compile on first call, cache on disk, and release the GIL for `runtime.threads`."""
    compile_ = numba.njit(
        cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True
    )
    compiled = compile_(function)
    if hasattr(compiled, "_cache"):  # not so under NUMBA_DISABLE_JIT
        compiled._cache = _Cache(function)
        compiled.compile = partial(compiled._cache.compile_once, compiled.compile)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A helper that is pasted into kernels, where a call would cost more than its work."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


@intrinsic
def prefetch(_context: Any, array: Any, index: Any) -> Any:
    """In a kernel: start to fetch `array[index]` into the cache, and go on without waiting."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        number = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [address, number(0), number(3), number(1)])  # to read, often, data
        return context.get_dummy_value()

    return numba.void(array, index), generate


class _Cache(FunctionCache):
    """Numba watches only a kernel's own file, but compiles in what that takes from others."""

    def compile_once(self, compile_: Callable[[Any], Any], signature: Any) -> Any:
        """Of the processes that lack a kernel, one compiles it, and the others then load it."""
        with global_compiler_lock, ExitStack() as held:
            with suppress(OSError, NotImplementedError):  # without locks, each compiles its own
                if signature not in (key[0] for key in self._cache_file._load_index()):
                    lock = FileLock(f"{self._cache_file._index_path}.lock")
                    held.enter_context(lock.acquire(_PATIENCE_S))
            return compile_(signature)

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        parts = [sorted(_FAST_MATH), _vector_code(), *_ingredients(self._py_func, set())]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()
        return (*super()._index_key(signature, codegen), digest)


@cache
def _vector_code() -> str:
    """Kernels use its operators without naming them."""
    return hashlib.sha256(Path(vectors.__file__).read_bytes()).hexdigest()


def _ingredients(value: Any, seen: set[Any]) -> Iterator[object]:
    """A constant; or a kernel's code, with all kernels and constants that it names."""
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, int | float | str | np.generic | None):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, type):
        yield getattr(value, "_fields", value.__name__)
    elif isinstance(value, FunctionType) and value not in seen:
        seen.add(value)
        yield from _ingredients((value.__code__, value.__defaults__, *_named_by(value)), seen)


def _named_by(function: FunctionType) -> list[Any]:
    """Its globals, and the attributes that it takes from the package's own modules."""
    codes, package = [function.__code__], function.__module__.partition(".")[0]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = [name for code in codes for name in code.co_names]
    found = [function.__globals__.get(name) for name in names]
    modules = [
        own
        for own in found
        if isinstance(own, ModuleType) and own.__name__.partition(".")[0] == package
    ]
    return found + [vars(module).get(name) for module in modules for name in names]
