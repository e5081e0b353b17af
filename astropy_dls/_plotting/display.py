"""Where a window can be opened, and how to wait for it."""

from typing import Any

from .style import get_pyplot

_LIVE_IN_NOTEBOOKS = "ipympl", "widget", "nbagg", "notebook"


class NoDisplay(RuntimeError):
    """There is nowhere to open a window."""


def in_notebook() -> bool:
    """Whether a window would be in a notebook or on the desktop. If neither, it raises."""
    pyplot = get_pyplot()
    from matplotlib.backends import backend_registry

    try:
        pyplot.switch_backend(name := pyplot.get_backend())
    except ImportError as error:
        cause = str(error)
    else:
        if any(word in name.lower() for word in _LIVE_IN_NOTEBOOKS):
            return True
        if backend_registry.load_backend_module(name).FigureCanvas.required_interactive_framework:
            return False
        cause = f"matplotlib's backend is {name!r}"
    raise NoDisplay(
        f"there is no display to open a window on ({cause}). On a desktop it needs tkinter or Qt, "
        "over ssh also 'ssh -X', and in a notebook ipympl and '%matplotlib widget'; or else give "
        "the regions, breaks and scale as arguments"
    )


def wait_for(figure: Any) -> None:
    """Show a figure until it is closed. pyplot's show() would wait for all figures."""
    figure.canvas.mpl_connect("close_event", lambda _: figure.canvas.stop_event_loop())
    try:
        figure.show()
        figure.canvas.start_event_loop()
    finally:
        get_pyplot().close(figure)
