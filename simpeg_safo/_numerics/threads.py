"""Threads for work that releases the interpreter's lock."""

import collections
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_NAME = "simpeg_safo"

Item = TypeVar("Item")
Result = TypeVar("Result")


def n_threads() -> int:
    """The cores that this process may use, or ``OMP_NUM_THREADS`` if that is fewer."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(asked))) if asked.isdecimal() else cores


def thread_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order. The caller's thread takes its share of the items."""
    count = min(len(items), n_threads()) if len(items) > 1 else 1
    if count == 1 or threading.current_thread().name.startswith(_NAME):
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = collections.deque(range(len(items)))

    def work() -> None:
        while True:
            try:
                index = waiting.popleft()
            except IndexError:
                return
            results[index] = function(items[index])

    helpers = [_pool(os.getpid()).submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        waiting.clear()
        running = [helper for helper in helpers if not helper.cancel()]
    for helper in running:
        helper.result()
    return results


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool a process: a forked child does not inherit threads."""
    return ThreadPoolExecutor(os.cpu_count(), _NAME)


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread. Between small products its idle threads spin, and starve ours."""
    return _blas().limit(limits=1)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def batches(count: int, size: int) -> list[slice]:
    """Slices of at most `size` (at least one) that cover `count` items."""
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
