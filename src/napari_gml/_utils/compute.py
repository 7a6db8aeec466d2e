"""How numerical work is compiled and spread over cores.

Kernels are serial and release the GIL, and a thread pool spreads them. numba's own
``parallel=True`` is never used: its workqueue layer allows one caller, and napari is one.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar, cast

import numba
import scipy.linalg  # noqa: F401  (loads its BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from napari_gml._utils.progress import Progress, silent

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

# Lets sums be vectorised, while NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile with numba, without the GIL, cached on disk wherever that is possible.

    Parameters
    ----------
    function
        Serial code that numba can compile. Division by zero gives inf or NaN in it, as in numpy.
    """
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(Function, numba.njit(**options)(function))


def thread_count() -> int:
    """The cores this process may use, or NAPARI_GML_THREADS where that is set."""
    chosen = os.environ.get("NAPARI_GML_THREADS", "")
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def serial_blas() -> AbstractContextManager[Any]:
    """BLAS on one thread: its own threads would fight the pool, and crawl on a busy machine."""
    return _blas().limit(limits=1)


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    progress: Progress = silent,
    label: str = "",
) -> list[Result]:
    """Apply ``function`` to each item on all cores, in order; cancelling drops the rest.

    Parameters
    ----------
    function
        Runs in threads, so it gains only where it releases the GIL, as a `kernel` does.
    progress, label
        Called with the label after each item, in the caller's thread.
    """
    results: list[Result] = []
    with serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
        try:
            for result in pool.map(function, items):
                results.append(result)
                progress(label, len(results) / len(items))
        finally:
            pool.shutdown(cancel_futures=True)
    return results
