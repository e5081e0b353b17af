"""The command ``astropy-dls``."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from astropy import units as u
from astropy.modeling import models

from ._io.write import TABLE_FORMATS
from ._warnings import DLSWarning

_SERIES = {
    "chebyshev": models.Chebyshev1D,
    "legendre": models.Legendre1D,
    "polynomial": models.Polynomial1D,
    "spline": lambda knots: models.Spline1D(knots=knots),
}
_PHYSICAL = {"auto": lambda: None, "powerlaw": models.PowerLaw1D, "blackbody": models.BlackBody}
_MOST_TERMS = 500
_PICTURES = ".png", ".pdf", ".svg"


def _model(text: str) -> Any:
    name, _, number = text.lower().partition(":")
    if name in _PHYSICAL and not number:
        return _PHYSICAL[name]()
    if name in _SERIES and number.isdecimal() and int(number) <= _MOST_TERMS:
        return _SERIES[name](int(number))
    raise argparse.ArgumentTypeError(
        f"{text!r} is not one of {', '.join([*_PHYSICAL, *(f'{name}:N' for name in _SERIES)])} "
        f"(N up to {_MOST_TERMS})"
    )


def _region(text: str) -> tuple[float, float, Any]:
    try:
        low, rest = text.split(":")
        high = u.Quantity(rest)
        return float(low), float(high.value), None if high.unit == u.one else high.unit
    except (TypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 4000:4500 or 400:450nm") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="astropy-dls", description="Fit the continuum of spectra, with no need for windows."
    )
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="by default, a bundled SDSS quasar")
    add("--version", action="version", version=version("astropy_dls"))
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="OUTPUT", help="a table (.ecsv, .csv, .fits), or a folder")
    add("--plot", metavar="PNG", help="a picture (.png, .pdf, .svg), or a folder")
    add("--format", choices=("ecsv", "csv", "fits"), default="ecsv", help="of tables in a folder")
    add("--overwrite", action="store_true", help="replace output files that exist")
    add = parser.add_argument_group("fit").add_argument
    add("--model", type=_model, help="auto (the default), powerlaw, blackbody, chebyshev:DEGREE, "
        "legendre:DEGREE, polynomial:DEGREE or spline:KNOTS")  # fmt: skip
    add("--lines", choices=("both", "absorption", "emission"), default="both")
    for flag, meaning in ("--window", "fit only here"), ("--exclude", "do not fit here"):
        add(flag, type=_region, action="append", metavar="LOW:HIGH",
            help=f"{meaning}, such as 400:450nm, or 4000:4500 in the file's unit; "
            "can be repeated")  # fmt: skip
    add("--ignore-mask", action="store_true", help="use the pixels that the file flags")
    add = parser.add_argument_group("input").add_argument
    add("--hdu", metavar="HDU", help="the one FITS extension to read: a number from 0, or a name")
    add("--columns", type=lambda text: text.split(","), metavar="AXIS,FLUX[,ERROR]",
        help="names, or numbers from 1")  # fmt: skip
    add("--spectral-unit", metavar="UNIT", help="such as nm, where the file has none")
    add("--flux-unit", metavar="UNIT")
    add("--input-format", metavar="NAME", help="a format of specutils or astropy")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of a text file, such as cp1251")
    return parser


def _targets(
    given: str | None, files: Sequence[Path | None], suffix: str, suffixes: Sequence[str]
) -> list[Path | None]:
    """Where the output for each file goes."""
    if given is None:
        return [None] * len(files)
    path = Path(given)
    if not (path.is_dir() or given.endswith(("/", "\\"))):
        named = path.suffix.lower() in suffixes
        if named and len(files) == 1:
            return [path]
        if named:
            raise ValueError(f"there are {len(files)} files, so give a folder, not {given}")
        if path.suffix and len(files) == 1:
            raise ValueError(f"{given} must end in {', '.join(suffixes)}, or in / for a folder")
    stems = ["example" if file is None else file.stem for file in files]
    if len({stem.casefold() for stem in stems}) < len(stems):  # a.txt and a.fits, or x/a and y/a
        stems = [f"{stem}_{number}" for number, stem in enumerate(stems, 1)]
    return [path / f"{stem}{suffix}" for stem in stems]


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    files = args.files or [None]
    try:
        tables = _targets(args.output, files, f".{args.format}", list(TABLE_FORMATS))
        pictures = _targets(args.plot, files, ".png", _PICTURES)
        if args.plot and not find_spec("matplotlib"):
            raise ValueError("--plot needs matplotlib; install it with: pip install matplotlib")
    except ValueError as error:
        parser.error(str(error))

    from ._command import process  # specutils takes a while to import, and --help should not

    failures = 0
    for file, table, picture in zip(files, tables, pictures, strict=True):
        name = "example" if file is None else " ".join(str(file).splitlines())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DLSWarning)
            try:
                print(process(file, table, picture, args), flush=True)
            except (OSError, TypeError, ValueError, MemoryError, u.UnitsError) as error:
                failures += 1
                cause = " ".join(str(error).removeprefix(f"{file}: ").split())
                print(f"astropy-dls: error: {name}: {cause}", file=sys.stderr)
            except KeyboardInterrupt:
                return 130
        for message in dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught):
            print(f"astropy-dls: warning: {name}: {message}", file=sys.stderr)
    return 1 if failures else 0
