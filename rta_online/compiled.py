"""The one way hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code for the next process."""
    try:
        loop = numba.njit(function, error_model="numpy", nogil=True, cache=True)
    except RuntimeError:
        # Neither the install nor the user's cache folder is writable.
        loop = numba.njit(function, error_model="numpy", nogil=True)
    return cast(Function, loop)


def inlined(function: Function) -> Function:
    """A helper of a compiled loop. It must share that loop's file, or the cache goes stale."""
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True))
