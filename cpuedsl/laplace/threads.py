"""Sharing work between threads.

Work is always cut into the same pieces, each done by single-threaded BLAS, so results are the same to the last bit
for any number of threads.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from queue import LifoQueue
from threading import Event, Lock
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")


@cache
def thread_count() -> int:
    chosen = os.environ.get("CPUEDSL_THREADS", "")
    if chosen.isdecimal() and int(chosen) > 0:
        return int(chosen)
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 8)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count(), "cpuedsl")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread for a while: its own threads would fight ours."""
    return _controller().limit(limits=1, user_api="blas")


def each(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    if len(items) < 2 or thread_count() == 1:
        return [work(item) for item in items]
    return list(_pool().map(work, items))


def spread(work: Callable[[int], Iterable[int]], ready: Sequence[int], total: int, parallel: bool) -> None:
    """Do `total` tasks, starting with `ready`. `work` does one, and returns those that it has made ready.

    The newest task goes first, so a tree is walked in depth and few intermediate results are alive at once.
    """
    if not parallel or thread_count() == 1 or total < 2:
        stack = list(ready)
        while stack:
            stack.extend(work(stack.pop()))
        return
    queue: LifoQueue[int] = LifoQueue()
    for task in ready:
        queue.put(task)
    over, lock, left = Event(), Lock(), [total]

    def stop() -> None:
        over.set()
        for _ in range(thread_count()):
            queue.put(-1)

    def serve() -> None:
        try:
            while (task := queue.get()) >= 0 and not over.is_set():
                for follower in work(task):
                    queue.put(follower)
                with lock:
                    left[0] -= 1
                    if not left[0]:
                        return
        finally:
            stop()

    others = [_pool().submit(serve) for _ in range(thread_count() - 1)]
    try:
        serve()
    finally:
        for other in others:
            other.result()
