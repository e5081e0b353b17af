"""Running all the files, here or on workers, so that a bad one costs only itself."""

import os
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, TextIO

from astropy import units as u

from .._continuum.batch.workers import in_order, process_pool
from .._io.write import TABLE_FORMATS, atomic_output, write_table
from .._messages import CATCHING
from .arguments import Task, printable
from .interactive import run_by_hand
from .measures import Measured, joined, write_maps
from .pictures import INDEX, Entry, is_index, write_index
from .resume import has_stamp, is_whole, note_of, settings_of, stamp_of
from .run import Report, Workers, medians_of, run_file

# Bytes. A smaller file has too few spectra to be worth sharing out while other files wait.
_WORTH_SHARING = 1_000_000
_EARLIER = "from an earlier run; any warnings are in the picture"
_DIED = "a worker died on it, perhaps for want of memory; try it alone, on one core"


def run_all(tasks: list[Task], args: Namespace) -> bool:
    """Run the tasks and report on each, in order. False if any failed."""
    files = [task.file for task in tasks]
    settings = settings_of(args, files)
    try:
        if args.table and os.path.exists(args.table.expanduser()) and not args.overwrite:
            raise ValueError(f"{args.table} exists; use --overwrite to replace it")
        if args.template == "median":
            with _workers(args) as workers:
                medians = medians_of(tasks, args, workers)
            args = Namespace(**vars(args) | {"template": medians, "exposures": files})
    except (ValueError, u.UnitsError) as error:
        _print(f"astropy-dls: error: {error}", sys.stderr)
        return False
    batch = _Batch(tasks, args, settings)
    while batch.waiting:
        try:
            batch.run(len(batch.waiting))
        except BrokenExecutor:
            # Any file in progress may be the cause. Alone, the first shows whether it is.
            try:
                batch.run(1, in_worker=len(tasks) > 1)
            except BrokenExecutor:
                batch.fail(_DIED)
    if len(tasks) > 1 and tasks[0].picture and any(entry.picture for entry in batch.entries):
        batch.index(tasks[0].picture.with_name(INDEX))
    if args.table is not None and batch.measured:
        batch.write_measurements(args.table, len(tasks) == 1 and tasks[0].output is None)
    return not batch.failed


@contextmanager
def _workers(args: Namespace) -> Iterator[Workers]:
    if args.scheduler is not None:
        with _connect(args.scheduler) as client:
            yield Workers(client, max(sum(client.nthreads().values()), 1))
    elif args.jobs > 1:
        with process_pool(args.jobs) as pool:
            yield Workers(pool, args.jobs)
    else:
        yield Workers()


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ImportError("--scheduler needs dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise ConnectionError(
            f"no dask scheduler answers at {address} ({error}); give the address that it printed "
            "when it started, or use --jobs"
        ) from None
    if not client.nthreads():
        print(f"astropy-dls: waiting for a worker to join {address}", file=sys.stderr)
    with client:
        try:
            yield client
        except KilledWorker as error:
            raise BrokenExecutor from error
        except CancelledError:
            raise ConnectionError(
                f"the scheduler at {address} has gone, or dropped the work"
            ) from None


class _Batch:
    """The tasks that are left. Workers write to temporary files, which only this moves in place."""

    def __init__(self, tasks: list[Task], args: Namespace, settings: str) -> None:
        self._settings = settings
        self.measured: list[tuple[Task, Measured]] = []
        self.waiting, self.failed, self._args = deque(tasks), False, args
        self.entries: list[Entry] = []
        given = [path for path in (args.response, args.template) if isinstance(path, Path)]
        self._inputs = {*map(_identity, [*given, *(task.file for task in tasks)])} - {None}
        self._drafts: deque[ExitStack] = deque()  # Of the first tasks that are waiting.

    def run(self, count: int, in_worker: bool = False) -> None:
        """Run the next tasks. A large share of the work is done here, with its spectra sent out."""
        tasks = list(self.waiting)[:count]
        sizes = {task: _size(task.file) for task in tasks}
        with ExitStack() as stack:
            stack.push(self._discard)  # After the workers have stopped writing.
            workers = stack.enter_context(_workers(self._args))
            large = max(sum(sizes.values()) / (4 * workers.size), _WORTH_SHARING)
            alone = workers.pool is None or (count == 1 and not in_worker) or self._args.interactive
            for here, group in groupby(tasks, lambda task: alone or sizes[task] > large):
                run = partial(_run, self._args, workers if here else Workers(progress=False))
                if self._args.interactive:
                    run = partial(self._by_hand, workers)
                pool, ahead = None if here else workers.pool, 8 * workers.size
                for report in in_order(pool, run, map(self._draft, group), ahead):
                    self._finish(report)

    def _by_hand(self, workers: Workers, draft: Task | Report) -> Report:
        if isinstance(draft, Report):
            return draft
        return run_by_hand(self.waiting[0], draft, self._args, workers)

    def index(self, path: Path) -> None:
        """Write the page of the pictures. They stand without it, so a refusal is no failure."""
        ours = self._args.resume and is_index(path)
        if ours and all(entry.messages == [_EARLIER] for entry in self.entries):
            return
        try:
            with ExitStack() as stack:
                write_index(self.entries, self._reserve(path, stack, ours) or path)
            _print(f"index        {path}")
        except (OSError, ValueError) as error:
            _print(f"astropy-dls: warning: no new index of the pictures: {error}", sys.stderr)

    def write_measurements(self, path: Path, alone: bool) -> None:
        """One table; and for each cube its maps, which replace the table if it is ``alone``."""
        format = TABLE_FORMATS[path.suffix.lower()]
        table = joined([found.rows(t.name) for t, found in self.measured], format != "ascii.csv")
        writers: dict[Path, Callable[[Path], None]] = {path: partial(write_table, [table])}
        for task, found in self.measured:
            if found.sky is not None and (task.output or (alone and format == "fits")):
                target = (
                    task.output.with_name(f"{task.output.stem}_maps.fits") if task.output else path
                )
                writers[target] = partial(write_maps, found, task.name)
        for target, write in writers.items():
            try:
                with ExitStack() as stack:
                    write(self._reserve(target, stack) or target)
                _print(f"measurements {target}")
            except (OSError, ValueError) as error:
                self.failed = True
                _print(f"astropy-dls: error: {error}", sys.stderr)

    def fail(self, cause: str) -> None:
        self.failed = True
        self.entries.append(Entry(self.waiting[0].name, None, [cause]))
        _say("error", self.waiting.popleft(), cause)

    def _finish(self, report: Report) -> None:
        """Keep the next task's output, or drop it, and say so."""
        task = self.waiting[0]
        try:
            with self._drafts.popleft():
                if report.error is not None:
                    raise ValueError(report.error)
        except (OSError, ValueError) as error:
            self.fail(str(error))
        else:
            self.waiting.popleft()
            paths = [] if report.skipped else [task.output, task.picture]
            said = report.warnings if paths else [_EARLIER]
            self.entries.append(Entry(task.name, task.picture, said))
            for line in [*report.summary, *(f"  wrote      {path}" for path in paths if path)]:
                _print(line)
            if report.measured is not None:
                self.measured.append((task, report.measured))
            if paths and self._args.resume and task.output and (note := note_of(task.output)):
                with atomic_output(note, True) as draft:
                    draft.write_text(report.stamp)
        for message in report.warnings:
            _say("warning", task, message)

    def _draft(self, task: Task) -> Task | Report:
        """The task with temporary outputs and paths that hold on any worker; or why it fails."""
        self._drafts.append(stack := ExitStack())
        try:
            stamp, paths = stamp_of(task, self._settings), [task.picture, task.output]
            ours = [path for path in paths if path and self._args.resume and has_stamp(path, stamp)]
            if ours and ours == list(filter(None, paths)) and all(map(is_whole, ours)):
                return Report([task.name, "  skipped    it is done already"], skipped=True)
            # The picture appears only if the table does.
            picture, output = (self._reserve(path, stack, path in ours) for path in paths)
        except (OSError, ValueError) as error:
            return Report(error=str(error))
        file = task.file and Path(os.path.expanduser(task.file)).absolute()
        return Task(task.name, file, output, picture, stamp)

    def _reserve(self, target: Path | None, stack: ExitStack, ours: bool = False) -> Path | None:
        if target is None:
            return None
        if _identity(target) in self._inputs:
            raise ValueError(f"{target} is an input; write to another name or folder")
        Path(os.path.expanduser(target)).parent.mkdir(parents=True, exist_ok=True)
        replace = self._args.overwrite or ours
        if self._args.resume and not replace and os.path.isfile(target.expanduser()):
            raise ValueError(
                f"{target} was made from another input or with other settings; add --overwrite to "
                "make it again"
            )
        return stack.enter_context(atomic_output(target, replace))

    def _discard(self, *failure: Any) -> None:
        while self._drafts:
            self._drafts.pop().__exit__(*failure)


def _run(args: Namespace, workers: Workers, draft: Task | Report) -> Report:
    with CATCHING if workers.pool is None else nullcontext():
        return draft if isinstance(draft, Report) else run_file(draft, args, workers)


def _identity(path: Path | None) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        if path is not None:
            status = os.stat(os.path.expanduser(path))
            return status.st_dev, status.st_ino
    return None


def _size(path: Path | None) -> int:
    return os.path.getsize(os.path.expanduser(path)) if path and _identity(path) else 0


def _say(kind: str, task: Task, message: str) -> None:
    name = " ".join(task.name.splitlines())
    _print(f"astropy-dls: {kind}: {name}: {' '.join(message.split())}", sys.stderr)


def _print(line: str, file: TextIO | None = None) -> None:
    print(printable(line), file=file, flush=True)
