"""Corrections by hand, turned into options, and the command that has them."""

import shlex
import warnings
from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from astropy import units as u

from .._continuum.rows import Rows
from .._plotting.display import NoDisplay, in_notebook, wait_for
from .._plotting.editor import Editor
from .._plotting.refits import Marks, Refits
from .._plotting.window import Window
from .arguments import Point, Task, Value, _parser, printable
from .products import fit
from .resume import settings_of, stamp_of
from .run import Report, Workers, describe_error, read, run_file


def run_by_hand(task: Task, draft: Task, args: Namespace, workers: Workers) -> Report:
    """Open the window, print the command, and run just that on the task's temporary files."""
    if in_notebook():
        raise NoDisplay("--interactive is for a terminal; in a notebook, use result.adjust()")
    try:
        with warnings.catch_warnings(action="ignore"):  # The run gives those that are left.
            spectra = read(draft, args)[1]
            result = fit(spectra, args, workers.pool, workers.progress)
    except Exception as error:
        return Report(error=describe_error(error, draft))
    editor = Editor(Refits(result))
    try:
        wait_for(Window(editor, Path(task.name).name, args.subtract).figure)
    finally:  # Also on Ctrl-C.
        args = _apply_marks(args, editor.marks, result._groups[0])
        print(_command(task, args), flush=True)
    return run_file(draft._replace(stamp=stamp_of(task, settings_of(args, []))), args, workers)


def _apply_marks(args: Namespace, marks: Marks, rows: Rows) -> Namespace:
    def value(mark: Any, unit: u.UnitBase = rows.axis.unit) -> Value:
        mark = u.Quantity(mark)
        values = mark.value.item() if mark.isscalar else tuple(mark.value.tolist())
        return Value(values, None if mark.unit in (unit, u.one) else mark.unit)

    named = ["telluric"] * ("telluric" in (args.exclude_regions or ()))
    breaks: list[Any] = [value(place) for place in marks.breaks or ()] or [None]
    changes: dict[str, Any] = {
        "exclude_regions": [*named, *map(value, marks.exclude_regions)] or None,
        "anchors": list(map(value, marks.anchors)) or None,
        "breaks": None if marks.breaks is None else breaks,
        "scale": None if marks.scale is None else value(marks.scale),
        "points": [Point(value(x), value(flux, rows.unit)) for x, flux in marks.points] or None,
        "lines": marks.lines,
    }
    return Namespace(**vars(args) | changes)


def _command(task: Task, args: Namespace) -> str:
    """For this file alone. It may replace the outputs, as this run makes them."""
    given: dict[str, Any] = vars(args) | {
        "output": task.output or args.table,
        "template": "median" if isinstance(args.template, tuple) else args.template,
        "plot": task.picture,
        "interactive": False,
    }
    given["overwrite"] = bool(given["output"] or task.picture)
    words = ["astropy-dls"]
    for file in filter(None, getattr(args, "exposures", [task.file])):  # A median needs them all.
        words.append("./" * str(file).startswith("-") + str(file))
    if len(words) > 2:
        given |= {"output": args.output, "plot": args.plot}
    for action in _parser()._actions:
        value, flags = given.get(action.dest, action.default), action.option_strings
        if value == action.default:
            continue
        if isinstance(value, bool):
            words.append(flags[not value if isinstance(action, BooleanOptionalAction) else -1])
            continue
        if action.dest == "columns":
            value = ",".join(value)
        for text in map(_text, value if isinstance(value, list) else [value]):
            words += [f"{flags[-1]}={text}"] if text.startswith("-") else [flags[-1], text]
    return printable(shlex.join(words))


def _text(value: Any) -> str:
    if isinstance(value, Point):
        return "=".join(map(_text, value))
    if not isinstance(value, Value):
        return "none" if value is None else str(value)
    numbers = value.values if isinstance(value.values, tuple) else [value.values]
    unit = "" if value.unit is None else str(value.unit)
    return ":".join(repr(n).removesuffix(".0") for n in numbers) + " " * (" " in unit) + unit
