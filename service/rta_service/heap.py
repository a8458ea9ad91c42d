"""Hands freed memory back to the system, which glibc does not do for holes in its heap.

A run's packed tallies grow a little at each evaluation, so the new ones never fit where the old
ones lay. With a thousand runs, those holes are a sixth of the daemon's memory.
"""

import ctypes

_MALLOC_TRIM = getattr(ctypes.CDLL(None), "malloc_trim", None)


def release_free_pages() -> None:
    if _MALLOC_TRIM is not None:
        _MALLOC_TRIM(ctypes.c_size_t(0))
