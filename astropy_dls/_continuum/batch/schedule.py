"""Run jobs in chunks, here or on dask."""

import pickle
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._messages import progress_bar
from ..job import Job
from ..rows import Fits
from .workers import in_order, process_pool

# A chunk is up to a second of work, which dwarfs the cost of sending it. A short spectrum costs
# more than its pixels, hence the second limit.
_CHUNK_PIXELS, _CHUNK_SPECTRA = 250_000, 250
_FEWEST_CHUNKS = 64  # for workers, so that none waits long for the last one
_PROCESSES = "processes", "multiprocessing"
_SCHEDULERS = ("threads", "threading", *_PROCESSES, "synchronous", "sync")


def chunk_size(pixels: int, spectra: int | None) -> int:
    """How many spectra of this length to fit at a time, of so many that workers may share."""
    share = _CHUNK_SPECTRA if spectra is None else spectra // _FEWEST_CHUNKS
    return max(min(_CHUNK_PIXELS // pixels, _CHUNK_SPECTRA, share), 1)


def run_jobs(jobs: list[Job], scheduler: Any, progress: bool | None) -> list[Fits]:
    """The fits for each job. They do not depend on the scheduler or on the chunks."""
    if not (scheduler is None or scheduler in _SCHEDULERS or hasattr(scheduler, "submit")):
        raise ValueError(
            "scheduler must be 'threads', 'processes', 'synchronous' or a distributed.Client, "
            f"not {scheduler!r}"
        )
    places, chunks, total = [], [], sum(len(job.rows) for job in jobs)
    for number, job in enumerate(jobs):
        job = job.settled() if job.shared else job
        size = chunk_size(len(job.allowed), None if scheduler is None else total)
        for start in range(0, len(job.rows), size):
            places.append((number, slice(start, start + size)))
            chunks.append(replace(job, rows=job.rows[start : start + size]))

    results = [
        Fits.blank(job.rows, float if job.alone else np.result_type(job.rows.flux, np.float32))
        for job in jobs
    ]
    with progress_bar(total, "spectra", progress) as advance:

        def collect(index: int, fits: Fits) -> None:
            number, rows = places[index]
            results[number].put(rows, fits)
            advance(len(fits.infos))

        if isinstance(scheduler, str):
            _on_dask(chunks, scheduler, collect)
        else:
            for index, fits in enumerate(in_order(scheduler, _run, chunks, len(chunks))):
                collect(index, fits)
    return results


def _run(job: Job) -> Fits:
    return (job if job.shared else job.settled()).run()


def _on_dask(chunks: list[Job], scheduler: str, collect: Callable[[int, Fits], None]) -> None:
    try:
        import dask
        from dask.system import CPU_COUNT
    except ImportError:
        raise ImportError("scheduler= needs dask; install it, or leave scheduler=None") from None

    if scheduler in _PROCESSES and dask.config.get("pool", None) is None:
        # dask's own loop keeps every result to the end, and lets a worker idle while it sends one.
        count = min(dask.config.get("num_workers", None) or CPU_COUNT, len(chunks))
        with process_pool(count, dask.config.get("multiprocessing.context", None)) as pool:
            packed = in_order(pool, _run_packed, map(_pack, chunks), 4 * count)
            for index, fits in enumerate(packed):
                collect(index, pickle.loads(fits))
        return

    tasks = [dask.delayed(partial(_run, chunk), pure=False)() for chunk in chunks]
    indices = {task.key: index for index, task in enumerate(tasks)}

    def finished(key: Any, fits: Fits, *_: Any) -> None:
        collect(indices[key], fits)

    # Given in the call, a callback is not shared with the computations of other threads.
    callbacks = [(None, None, None, finished, None)]
    dask.compute(
        *tasks, scheduler=scheduler, chunksize=1, optimize_graph=False, callbacks=callbacks
    )


def _run_packed(job: bytes) -> bytes:
    return _pack(_run(pickle.loads(job)))


def _pack(thing: Job | Fits) -> bytes:
    """As dask does, so that a model may have ties that are lambdas."""
    import cloudpickle

    return cloudpickle.dumps(thing)
