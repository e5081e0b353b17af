"""The one use of a process pool's private fields."""

from typing import Any


def kill_workers(pool: Any) -> None:
    """Stop a ProcessPoolExecutor at once. Python 3.14 has a method of this name for it."""
    for worker in list(pool._processes.values()):
        worker.kill()
    # Otherwise the pool waits for ever for the rest of a result that was half sent.
    pool._result_queue._writer.close()
