"""Processes on this machine, and a way to keep them or a cluster fed."""

import gc
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from ..._modeling.compat.private import kill_workers

_MOST_ON_WINDOWS = 61  # workers: ProcessPoolExecutor refuses more


@contextmanager
def process_pool(count: int, start: str | None = None) -> Iterator[ProcessPoolExecutor]:
    """Workers that stop at once on an error or an interrupt, and leave nothing behind.

    Unless ``start`` names a method they are forked where that is safe, as a new interpreter takes
    seconds to import specutils.
    """
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context(start or ("fork" if can_fork else "spawn"))
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        ProcessPoolExecutor(count, context, _start_worker, (folder,)) as pool,
    ):
        try:
            yield pool
        except BaseException:
            kill_workers(pool)
            raise


def _start_worker(folder: str) -> None:
    def follow(parent: Any) -> None:
        parent.join()
        os._exit(1)

    gc.freeze()  # Or the collector would walk, and so copy, all that the parent had.
    tempfile.tempdir = folder
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()


def in_order(workers: Any, function: Callable, items: Iterable, ahead: int) -> Iterator[Any]:
    """The function of each item, on an executor or a client, or with None here.

    Items are taken only ``ahead`` of the results, so that neither pile up in memory.
    """
    if workers is None:
        yield from map(function, items)
        return
    # Otherwise distributed hashes the arguments, and runs equal ones once.
    options = {"pure": False} if hasattr(workers, "scatter") else {}
    waiting: deque[Any] = deque()
    # Nothing is cancelled on an error: Python 3.11's pool hangs if it then loses a worker.
    for item in items:
        waiting.append(workers.submit(function, item, **options))
        if len(waiting) > ahead:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
