"""How the inner loops are compiled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from palmformula._support.kernel_cache import fingerprint, remove_outdated

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reassociation lets sums vectorise; the other fast-math flags would change NaN and infinity.
_FLAGS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
}
_IS_INTERPRETED = bool(cast(Any, numba.config).DISABLE_JIT)


def compiled(function: _Function) -> _Function:
    """Compile on first use, free of the GIL, and cache on disk if any folder is writable."""
    if _IS_INTERPRETED:
        return cast(_Function, _quiet(function))
    name = function.__qualname__
    # Numba names the cache files after the function, when it is decorated.
    function.__qualname__ = f"{name}_{fingerprint()}"
    try:
        kernel = numba.njit(cache=True, **_FLAGS)(function)
        remove_outdated(kernel.stats.cache_path)
    except RuntimeError:
        kernel = numba.njit(**_FLAGS)(function)
    function.__qualname__ = kernel.__qualname__ = name
    return cast(_Function, kernel)


def step(function: _Function) -> _Function:
    """Compile into the kernels that call it, which is quicker. It must not allocate arrays."""
    return cast(_Function, register_jitable(_nrt=False, **_FLAGS)(function))


def _quiet(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like machine code, wrap integers around and divide by zero without a warning."""

    @wraps(function)
    def interpreted(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    return interpreted


def _define_prefetch(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        # For reading, into every level of the cache, as data.
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(number, (0, 3, 1))])
        return context.get_dummy_value()

    return numba.void(numba.intp), generate


# Asks for the memory at an address without waiting for it. A bad address is ignored.
prefetch: Callable[[Any], None] = (
    (lambda address: None) if _IS_INTERPRETED else cast(Any, intrinsic)(_define_prefetch)
)
