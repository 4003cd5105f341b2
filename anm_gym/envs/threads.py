"""Threads that survive copying, pickling and forking."""

from __future__ import annotations

import contextlib
import os
import queue
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

Item = TypeVar("Item")


class Threads:
    """The caller's thread and `count - 1` helpers, which start when first needed."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = os.getpid()

    def each(self, function: Callable[[Item], None], items: Sequence[Item]) -> None:
        """Call `function` on every item. A thread takes the next when it is free, so a slow one holds nobody up."""
        waiting = queue.SimpleQueue[Item]()
        for item in items:
            waiting.put(item)

        def work() -> None:
            with contextlib.suppress(queue.Empty):
                while True:
                    function(waiting.get_nowait())

        if self.count == 1 or len(items) == 1:
            work()
            return
        # A forked child inherits the pool but none of its threads, and would wait for them for ever.
        if self._pool is None or self._process != os.getpid():
            self._pool = ThreadPoolExecutor(self.count - 1, "anm-gym")
            self._process = os.getpid()
        helpers = [self._pool.submit(work) for _ in range(self.count - 1)]
        try:
            work()
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown(wait=False)
        self._pool = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)
