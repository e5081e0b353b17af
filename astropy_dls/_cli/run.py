"""What the command does with one file."""

import errno
import warnings
from argparse import Namespace
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, nullcontext
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u

from .._continuum.views import draw
from .._io.blocks import Cube, open_cube
from .._io.example import EXAMPLE_NAME, example_spectrum
from .._io.read import Reading, read_file
from .._io.write import write_table
from .._warnings import DLSWarning
from .arguments import Task
from .cubes import CubeRun
from .images import check_image, write_images
from .pictures import save_picture
from .products import fit, merged_product, products_of
from .summary import Tally, describe_fit, describe_reading
from .tables import one_table, tables_of

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class Workers(NamedTuple):
    """Where spectra are fitted: on an executor or a client with so many workers, or here."""

    pool: Any = None
    size: int = 1
    progress: bool | None = None


class Report(NamedTuple):
    summary: Sequence[str] = ()
    warnings: Sequence[str] = ()
    error: str | None = None


def run_file(task: Task, args: Namespace, workers: Workers) -> Report:
    """Fit a file, or the example, and write what is asked for. It prints nothing."""
    summary, cause = [], None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DLSWarning)
        try:
            with _open_cube(task, args) as cube:
                if cube is None:
                    summary = _run_whole(task, args, workers)
                else:
                    summary = _run_in_blocks(cube, task, args, workers)
        except BrokenExecutor:
            raise
        except Exception as error:
            cause = explain(error, task)
    return Report(summary, list(dict.fromkeys(str(warning.message) for warning in caught)), cause)


def explain(error: Exception, task: Task) -> str:
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return f"cannot write the output ({error.strerror}); make room, or write elsewhere"
    if isinstance(error, OSError | TypeError | ValueError | u.UnitsError):
        return str(error).removeprefix(f"{task.file}: ")
    return f"{type(error).__name__}: {error}"


def _open_cube(task: Task, args: Namespace) -> Any:
    if task.file is None or args.input_format or args.merge or args.orders:
        return nullcontext()
    return open_cube(task.file, args.hdu, args.columns, args.spectral_unit, args.flux_unit)


def read(task: Task, args: Namespace) -> tuple[Reading | None, Any]:
    """The whole file, and its spectra. The example has no reading."""
    reading = None
    if task.file is not None:
        units = args.spectral_unit, args.flux_unit
        text = args.input_format, args.decimal, args.encoding
        reading = read_file(task.file, args.hdu, args.columns, *units, *text)
    if args.like_input:
        check_image(reading)
    return reading, example_spectrum() if reading is None else reading.spectra


def _run_whole(task: Task, args: Namespace, workers: Workers) -> list[str]:
    reading, spectra = read(task, args)
    name = task.name if reading else f"{EXAMPLE_NAME} (bundled; Sloan Digital Sky Survey)"
    alone = not isinstance(spectra, list) and spectra.flux.ndim == 1
    result = fit(spectra, args, None if alone else workers.pool, workers.progress)
    summary = describe_fit(spectra, result) if alone else Tally.of(result).describe()

    if task.picture is not None:
        save_picture(lambda: draw(result, args.subtract), name, task.picture, args.interactive)
    if args.merge:
        products = [merged_product(result)]
        summary.append(f"  merged     {len(products[0].axis)} pixels")
    else:  # Even with nothing to write, as this warns of a continuum at zero.
        products = products_of(spectra, result, args.subtract)
    if task.output is not None and args.like_input:
        assert reading is not None
        write_images(task, args, reading, [(None, products)])
    elif task.output is not None:
        meta = {"source": name}
        if alone:
            meta |= {"model": str(result._curves[0]), "message": result.fit_info.message}
        numbered = bool(np.ndim(result.converged)) and not args.merge
        write_table([one_table(products, args.subtract, numbered, meta)], task.output)
    return [name, *(describe_reading(reading, args.ignore_mask) if reading else []), *summary]


def _run_in_blocks(cube: Cube, task: Task, args: Namespace, workers: Workers) -> list[str]:
    run = CubeRun(cube, args)
    with closing(run.blocks(*workers)) as blocks:
        if task.output is None:
            for _ in blocks:
                pass
        elif args.like_input:
            write_images(task, args, cube.reading, blocks, cube.along)
        else:
            products = (product for _, (product,) in blocks)
            tables = tables_of(products, args.subtract, True, {"source": task.name})
            write_table(tables, task.output)
    summary = run.tally.describe()
    run.warn()
    if task.picture is not None:
        save_picture(run.draw, task.name, task.picture, args.interactive)
    read = describe_reading(cube.reading, args.ignore_mask, run.tally.count)
    return [task.name, *read, *summary]
