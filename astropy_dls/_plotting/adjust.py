"""Correcting a result by hand, and the call that repeats it."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy import units as u

from .._continuum.regions import bounds_of
from .display import in_notebook, wait_for
from .editor import Editor
from .refits import Refits
from .window import Window

_OWN = "model", "fitter", "response", "template"


def adjust(result: Any) -> Any:
    """See `ContinuumResult.adjust`."""
    notebook, refits = in_notebook(), Refits(result)
    editor = Editor(refits)
    window = Window(editor, "")

    def text() -> str:
        return call_text(refits.call(editor.marks))

    if not notebook:
        try:
            wait_for(window.figure)
        finally:  # Also on Ctrl-C, and before a fit that might fail.
            print(text(), flush=True)
        return result if editor.marks is refits.marks else refits.result(editor.marks)

    # A notebook delivers events only between cells, so what is returned now is changed later.
    live, close, show = object.__new__(type(result)), window.on_done, _make_display(text())
    live.__dict__ = dict(vars(result))

    def done() -> None:
        live.__dict__ = vars(refits.result(editor.marks))
        close()

    window.on_change, window.on_done = lambda: show(text()), done
    return live


def _make_display(text: str) -> Callable[[str], None]:
    """Show text under the running cell, where what a callback prints does not appear."""
    module = sys.modules.get("IPython.display")
    handle = module and module.display({"text/plain": text}, raw=True, display_id=True)
    return (lambda text: handle.update({"text/plain": text}, raw=True)) if handle else print


def call_text(call: dict[str, Any]) -> str:
    """As Python, in which ``spectrum``, ``model`` and so on are the user's own objects."""
    call = call | {
        "window": None if call["window"] is None else list(bounds_of(call["window"], ""))
    }
    given = [
        f"{name}={name if name in _OWN and not isinstance(value, str) else _code(value)}"
        for name, value in call.items()
        if value is not None and not (name == "lines" and value == "both")
    ]
    parts = ["spectrum", *given]
    if len(line := f"result = fit_continuum({', '.join(parts)})") < 90:
        return line
    return "\n    ".join(["result = fit_continuum(", *(f"{part}," for part in parts)]) + "\n)"


def _code(value: Any) -> str:
    if isinstance(value, u.Quantity):
        name = "AA" if value.unit == u.AA else str(value.unit)
        unit = f"u.{name}" if getattr(u, name, None) == value.unit else f"u.Unit({name!r})"
        number = float(value.value)
        return f"{number!r} * {unit}" if np.isfinite(number) else f"float('{number}') * {unit}"
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(_code, value)))
    return repr(value.item() if isinstance(value, np.generic) else value)
