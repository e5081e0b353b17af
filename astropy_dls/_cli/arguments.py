"""The command's arguments, and what they ask of each file."""

from __future__ import annotations

import argparse
import os
import zlib
from collections import Counter
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from astropy import units as u
from astropy.modeling import models

from .. import __version__
from .._io.write import TABLE_FORMATS

_SERIES = {
    "chebyshev": models.Chebyshev1D,
    "legendre": models.Legendre1D,
    "polynomial": models.Polynomial1D,
    "spline": lambda knots: models.Spline1D(knots=knots),
}
_PHYSICAL = {"auto": lambda: None, "powerlaw": models.PowerLaw1D, "blackbody": models.BlackBody}
_MOST_TERMS = 500
_PICTURES = ".png", ".pdf", ".svg"


class Task(NamedTuple):
    """A file to fit, or None for the example, and where its results go."""

    name: str
    file: Path | None
    output: Path | None
    picture: Path | None
    stamp: str = ""  # See `resume`.


class Value(NamedTuple):
    """A number or a range on the spectral axis. Without a unit, it is in the file's."""

    values: float | tuple[float, float]
    unit: u.UnitBase | None

    def on(self, unit: u.UnitBase) -> u.Quantity:
        return u.Quantity(self.values, self.unit or unit)


class Point(NamedTuple):
    """A place and the continuum's flux there."""

    place: Value
    flux: Value


def parse(argv: Sequence[str] | None) -> tuple[argparse.Namespace, list[Task]]:
    """The options, and a task for each file. A mistake ends the program."""
    parser = _parser()
    args, unknown = parser.parse_known_args(argv)
    if unknown:
        parser.error(printable(f"unrecognized arguments: {' '.join(unknown)}"))
    files = vars(args).pop("files") or [None]
    try:
        _check(args)
        format = args.format or ("fits" if args.like_input else "ecsv")
        suffixes = [s for s, kind in TABLE_FORMATS.items() if kind == "fits" or not args.like_input]
        args.table = _measurements(args, format)
        named = args.table is not None and args.table == Path(args.output)
        outputs = _targets(None if named else args.output, files, f".{format}", suffixes)
        pictures = _targets(args.plot, files, ".png", _PICTURES)
    except ValueError as error:
        parser.error(printable(str(error)))
    names = ["example" if file is None else str(file) for file in files]
    return args, list(map(Task, names, files, outputs, pictures))


def fit_options(args: argparse.Namespace, unit: u.UnitBase) -> dict[str, Any]:
    """The arguments of ``fit_continuum`` that were given, for an axis in this unit."""
    options = {"model": _model(args.model), "lines": args.lines, "orders": args.orders}
    options["scale"] = args.scale and args.scale.on(unit)
    for name in "window", "exclude_regions", "anchors", "breaks":
        given = getattr(args, name)
        options[name] = given and [m if m == "telluric" else m.on(unit) for m in given if m]
    options["points"] = args.points and [
        (place.on(unit), flux.values * (flux.unit or 1)) for place, flux in args.points
    ]
    return {name: value for name, value in options.items() if value is not None}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="astropy-dls", description="Fit the continuum of spectra, with no need for windows."
    )
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE", help="by default, a bundled SDSS quasar")
    add("--version", action="version", version=__version__)
    # fmt: off
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="OUTPUT", help="a table (.ecsv, .csv, .txt, .fits), or a folder")
    add("--plot", metavar="PNG",
        help="a picture (.png, .pdf, .svg), or a folder; several files also get an index.html")
    add("--format", choices=("ecsv", "csv", "txt", "fits"),
        help="of tables in a folder; by default ecsv")
    add("--like-input", action="store_true",
        help="write a FITS image, in the shape and under the header of the input")
    add("--subtract", action="store_true", help="give the difference in place of the ratio")
    add("--merge", action="store_true", help="write one normalised spectrum from all orders")
    add("--measure", type=_region, action="append", metavar="LOW:HIGH",
        help="measure the line here; -o is then one table for all the files, or a cube's maps")
    add("--resume", action="store_true",
        help="skip the files whose outputs are whole, and were made with the same settings")
    add("--overwrite", action="store_true", help="replace output files that exist")
    add = parser.add_argument_group(
        "fit", "A number without a unit is in the file's. Ranges, breaks and points may repeat."
    ).add_argument
    add("--model", type=_model_name, default="auto", help="auto (the default), powerlaw, "
        "blackbody, chebyshev:DEGREE, legendre:DEGREE, polynomial:DEGREE or spline:KNOTS")
    add("--lines", choices=("both", "absorption", "emission"), default="both")
    for flag, name, meaning in [
        ("--window", "window", "fit only here, such as 400:450nm"),
        ("--exclude", "exclude_regions", "do not fit here; 'telluric' is the strong bands"),
        ("--anchor", "anchors", "this is known to be continuum"),
    ]:
        kind = _excluded if flag == "--exclude" else _region
        add(flag, dest=name, type=kind, action="append", metavar="LOW:HIGH", help=meaning)
    add("--scale", type=_scale, metavar="WIDTH",
        help="bridge features narrower than this, such as 20nm, 300km/s or 50pix")
    add("--break", dest="breaks", type=_break, action="append", metavar="PLACE",
        help="the continuum may jump here; 'none' allows no jump")
    add("--point", dest="points", type=_point, action="append", metavar="PLACE=FLUX",
        help="the continuum passes through this, such as 5000=1.2 or 500nm=3mJy")
    add("--orders", action=argparse.BooleanOptionalAction,
        help="whether the spectra are echelle orders, to fit together; by default from their axes")
    add("--response", type=_file, metavar="FILE", help="a known blaze or sensitivity curve")
    add("--template", type=_template, metavar="FILE",
        help="the normalised spectrum that is expected; 'median' makes it from all the files")
    add("--interactive", action="store_true",
        help="correct each fit by hand in a window, and print the command that repeats it")
    add("--ignore-mask", action="store_true", help="use the pixels that the file flags")
    add = parser.add_argument_group("input").add_argument
    add("--hdu", metavar="HDU", help="the one FITS extension to read: a number from 0, or a name")
    add("--columns", type=lambda text: text.split(","), metavar="AXIS,FLUX[,ERROR]",
        help="names, or numbers from 1")
    add("--spectral-unit", metavar="UNIT", help="such as nm, where the file has none")
    add("--flux-unit", metavar="UNIT")
    add("--input-format", metavar="NAME", help="a format of specutils or astropy")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="of a text file, such as cp1251")
    add = parser.add_argument_group("cores").add_mutually_exclusive_group().add_argument
    add("-j", "--jobs", type=_count, default=1, metavar="N", help="use N cores of this machine")
    add("--scheduler", metavar="ADDRESS", help="use a running dask cluster, at tcp://HOST:PORT")
    # fmt: on
    return parser


def _check(args: argparse.Namespace) -> None:
    shaping = args.scale or args.breaks or args.anchors or args.points
    for wrong, message in [
        (args.plot and not find_spec("matplotlib"),
         "--plot needs matplotlib; install it with: pip install matplotlib"),
        (args.interactive and not find_spec("matplotlib"),
         "--interactive needs matplotlib; install it with: pip install matplotlib"),
        (args.like_input and not args.output, "--like-input needs -o, to say where to write"),
        (args.like_input and args.format not in (None, "fits"),
         "--like-input writes FITS; leave out --format"),
        (args.merge and args.like_input,
         "a merged spectrum is not in the input's shape; leave out --merge or --like-input"),
        (args.merge and args.subtract,
         "only normalised orders can be merged; leave out --merge or --subtract"),
        (args.measure and args.resume,
         "--measure makes one table from all the files; leave out --resume"),
        (args.resume and (args.interactive or not (args.output or args.plot)),
         "--resume goes by the files of -o or --plot, and cannot be --interactive"),
        (args.breaks and None in args.breaks and any(args.breaks),
         "--break none contradicts the other --break"),
        (shaping and args.model != "auto",
         "--scale, --break, --anchor and --point shape the default continuum; leave out --model"),
    ]:  # fmt: skip
        if wrong:
            raise ValueError(message)


def _model(text: str) -> Any:
    name, _, number = text.partition(":")
    if name in _PHYSICAL and not number:
        return _PHYSICAL[name]()
    if name in _SERIES and number.isdecimal() and int(number) <= _MOST_TERMS:
        return _SERIES[name](int(number))
    raise argparse.ArgumentTypeError(
        f"{text!r} is not one of {', '.join([*_PHYSICAL, *(f'{name}:N' for name in _SERIES)])} "
        f"(N up to {_MOST_TERMS})"
    )


def _model_name(text: str) -> str:
    _model(text.lower())
    return text.lower()


def _value(text: str, count: int, examples: str) -> Value:
    """So many numbers between colons, with a unit after the last."""
    try:
        *first, rest = text.split(":")
        last = u.Quantity(rest)
        values: Any = (*map(float, first), float(last.value))
    except (TypeError, ValueError):
        values = ()
    if len(values) != count:
        raise argparse.ArgumentTypeError(f"{text!r} is not like {examples}")
    return Value(values if first else values[0], None if last.unit == u.one else last.unit)


def _region(text: str) -> Value:
    return _value(text, 2, "4000:4500 or 400:450nm")


def _excluded(text: str) -> Value | str:
    return "telluric" if text.lower() == "telluric" else _region(text)


def _file(text: str) -> Path:
    path = Path(text).expanduser().absolute()  # as a worker needs it
    if not path.is_file():
        raise argparse.ArgumentTypeError(f"{text!r} is not a file")
    return path


def _template(text: str) -> Path | str:
    return text if text == "median" else _file(text)


def _scale(text: str) -> Value:
    return _value(text, 1, "200, 20nm, 300km/s or 50pix")


def _break(text: str) -> Value | None:
    return None if text.lower() == "none" else _value(text, 1, "3646, 364.6nm or none")


def _point(text: str) -> Point:
    try:
        place, flux = (_value(part, 1, "") for part in text.split("="))
    except (argparse.ArgumentTypeError, ValueError):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 5000=1.2 or 500nm=3mJy") from None
    return Point(place, flux)


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of cores, from 1")
    return int(text)


def printable(text: str) -> str:
    """With escapes for the characters that would steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _measurements(args: argparse.Namespace, format: str) -> Path | None:
    """Where the table of --measure goes: to the output, or into the folder of the outputs."""
    if not (args.measure and args.output):
        return None
    path = Path(args.output)
    if path.suffix.lower() not in TABLE_FORMATS or path.is_dir():
        return path / f"measurements.{format}"
    if args.like_input or args.merge:
        raise ValueError("--measure writes its table to -o; give a folder for the spectra as well")
    return path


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
    counts, targets = Counter(stem.casefold() for stem in stems), []
    for file, stem in zip(files, stems, strict=True):
        # Inputs of one name, such as x/a and y/a, are told apart by their whole paths.
        code = zlib.crc32(os.fsencode(os.path.abspath(os.path.expanduser(file or ""))))
        marked = path / f"{stem}_{code:08x}{suffix}"
        shared = counts[stem.casefold()] > 1 or os.path.exists(marked)
        targets.append(marked if shared else path / f"{stem}{suffix}")
    return list(targets)
