"""Run jobs in chunks, here or on dask."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._progress import progress_bar
from .job import Job
from .rows import Fits

_CHUNK_PIXELS = 250_000  # about a quarter of a second of work, which dwarfs dask's cost for a task
_SCHEDULERS = ("threads", "threading", "processes", "multiprocessing", "synchronous", "sync")


def run_jobs(jobs: list[Job], scheduler: Any, progress: bool | None) -> list[Fits]:
    """The fits for each job. They do not depend on the scheduler or on the chunks."""
    if not (scheduler is None or scheduler in _SCHEDULERS or hasattr(scheduler, "submit")):
        raise ValueError(
            "scheduler must be 'threads', 'processes', 'synchronous' or a distributed.Client, "
            f"not {scheduler!r}"
        )
    places, chunks = [], []
    for number, job in enumerate(jobs):
        job = job.settled() if job.shared else job
        size = max(_CHUNK_PIXELS // len(job.allowed), 1)
        for start in range(0, len(job.rows), size):
            places.append((number, slice(start, start + size)))
            chunks.append(replace(job, rows=job.rows[start : start + size]))

    results = [
        Fits.blank(job.rows, float if job.alone else np.result_type(job.rows.flux, np.float32))
        for job in jobs
    ]
    with progress_bar(sum(len(job.rows) for job in jobs), "spectra", progress) as advance:

        def collect(index: int, fits: Fits) -> None:
            number, rows = places[index]
            results[number].put(rows, fits)
            advance(len(fits.infos))

        if scheduler is None:
            for index, chunk in enumerate(chunks):
                collect(index, _run(chunk))
        else:
            _on_dask(chunks, scheduler, collect)
    return results


def _run(job: Job) -> Fits:
    return (job if job.shared else job.settled()).run()


def _on_dask(chunks: list[Job], scheduler: Any, collect: Callable[[int, Fits], None]) -> None:
    try:
        import dask
        from dask.callbacks import Callback
    except ImportError:
        raise ImportError("scheduler= needs dask; install it, or leave scheduler=None") from None

    if hasattr(scheduler, "scatter"):
        for index, fits in _on_cluster(chunks, scheduler):
            collect(index, fits)
        return
    tasks = [dask.delayed(partial(_run, chunk), pure=False)() for chunk in chunks]
    indices = {task.key: index for index, task in enumerate(tasks)}

    def finished(key: Any, fits: Fits, *_: Any) -> None:
        if key in indices:  # a callback hears of every computation in the process
            collect(indices[key], fits)

    with Callback(posttask=finished):
        dask.compute(*tasks, scheduler=scheduler, chunksize=1, optimize_graph=False)


def _on_cluster(chunks: list[Job], client: Any) -> Iterator[tuple[int, Fits]]:
    from distributed import as_completed

    futures = {client.submit(_run, chunk, pure=False): i for i, chunk in enumerate(chunks)}
    for future in as_completed(list(futures), loop=client.loop):
        yield futures.pop(future), future.result()
        future.release()
