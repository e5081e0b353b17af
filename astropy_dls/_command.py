"""What the command does with one file."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import QTable, vstack

from ._continuum.fit import fit_continuum
from ._continuum.result import ContinuumResult
from ._io.example import EXAMPLE_NAME, example_spectrum
from ._io.read import Reading, read_file
from ._io.report import describe_reading
from ._io.write import atomic_output, write_table


def process(file: Path | None, table: Path | None, picture: Path | None, args: Namespace) -> str:
    """Fit a file, or the example; write what is asked for; and return a summary."""
    for target in filter(None, (table, picture)):
        if target.exists() and any(f.exists() and target.samefile(f) for f in args.files):
            raise ValueError(f"{target} is an input; write to another name or folder")
        if target.exists() and not args.overwrite:
            raise FileExistsError(f"{target} exists; pass --overwrite to replace it")
    reading = None if file is None else _read(file, args)
    spectra = example_spectrum() if reading is None else reading.spectra
    members = spectra if isinstance(spectra, list) else [spectra]
    for member in members if args.ignore_mask else []:
        member.mask = None
    unit = members[0].spectral_axis.unit
    window, excluded = (
        regions and [[low, high] * (given or unit) for low, high, given in regions]
        for regions in (args.window, args.exclude)
    )
    result = fit_continuum(
        spectra, args.model, lines=args.lines, window=window, exclude_regions=excluded
    )
    if not np.any(result.converged) and np.ndim(result.converged):
        raise ValueError("none of its spectra could be fitted")

    name = f"{EXAMPLE_NAME} (bundled; Sloan Digital Sky Survey)" if file is None else str(file)
    with ExitStack() as outputs:  # the picture appears only if the table does
        if picture is not None:
            picture.parent.mkdir(parents=True, exist_ok=True)
            _save_picture(
                result, name, outputs.enter_context(atomic_output(picture, args.overwrite))
            )
        if table is not None:
            table.parent.mkdir(parents=True, exist_ok=True)
            write_table(_table(spectra, result, name), table, args.overwrite)
    written = [f"  wrote      {target}" for target in (table, picture) if target]
    read = describe_reading(reading, args.ignore_mask) if reading else []
    return "\n".join([name, *read, *_summary(members[0], result), *written])


def _read(file: Path, args: Namespace) -> Reading:
    return read_file(
        file,
        hdu=args.hdu,
        columns=args.columns,
        spectral_unit=args.spectral_unit,
        flux_unit=args.flux_unit,
        format=args.input_format,
        decimal=args.decimal,
        encoding=args.encoding,
    )


def _summary(spectrum: Any, result: ContinuumResult) -> list[str]:
    if np.ndim(result.converged):
        return [f"  spectra    {result.converged.sum()} of {result.converged.size} converged"]
    info, axis = result.fit_info, spectrum.spectral_axis
    used, rejected, size = np.sum(~info.mask), np.sum(info.outliers), info.mask.size
    if isinstance(info.sigma, u.Quantity):
        noise = f"{info.sigma:.3g}"
    else:
        source = "estimated" if spectrum.uncertainty is None else "given"
        noise = f"{info.sigma:.2f} times the {source} errors"
    return [
        f"  range      {axis.value.min():.6g} to {axis.value.max():.6g} {axis.unit}",
        f"  continuum  {result._curves[0]}",
        *(
            f"  {name:10} {getattr(result.model, name).value:.5g}"
            for name in ("alpha", "temperature")
            if name in result.model.param_names
        ),
        f"  pixels     {size}: {used} used, {rejected} rejected, {size - used - rejected} left out",
        f"  noise      {noise}",
        f"  converged  {'yes' if info.converged else 'NO'}",
    ]


def _table(spectra: Any, result: ContinuumResult, name: str) -> QTable:
    """A row for each pixel. Of many spectra, the column ``spectrum`` counts them from 0."""
    parts: Any = spectra, result.continuum, result.normalized, result.mask
    tables, count = [], 0
    for spectrum, continuum, normalized, mask in (
        zip(*parts, strict=True) if isinstance(spectra, list) else [parts]
    ):
        axis = u.Quantity(spectrum.spectral_axis)
        arrays = spectrum.flux, continuum.flux, normalized.flux.value, mask
        columns = [np.moveaxis(a, spectrum.spectral_axis_index, -1).ravel() for a in arrays]
        rows = len(columns[0]) // len(axis)
        names = "spectral_axis", "flux", "continuum", "normalized", "mask"
        tables.append(QTable([np.tile(axis, rows), *columns], names=names))
        if np.ndim(result.converged):
            tables[-1]["spectrum"] = np.repeat(count + np.arange(rows), len(axis))
        count += rows
    table = vstack(tables)
    table.meta["source"] = name
    if not np.ndim(result.converged):
        table.meta |= {"model": str(result._curves[0]), "message": result.fit_info.message}
    return table


def _save_picture(result: ContinuumResult, name: str, path: Path) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    if np.ndim(result.converged):
        first = int(result.converged.argmax())
        result, name = result[np.unravel_index(first, result.converged.shape)], f"{name} [{first}]"
    figure = result.plot()
    try:
        figure.suptitle(name.encode(errors="replace").decode(), parse_math=False)
        figure.savefig(path, dpi=120)
    finally:
        pyplot.close(figure)
