"""The window: matplotlib's events, turned into an editor's changes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._messages import rounded
from .editor import Editor
from .panels import flux_panel, legend, relative_panel
from .style import ANCHOR, UNUSED, WARNING, axis_label, brief, get_pyplot
from .view import is_baseline

_TOOLS = {  # with their keys, which matplotlib's toolbar leaves free, and what the mouse does
    "Exclude": ("e", "Drag across what the fit must not use."),
    "Anchor": ("a", "Drag across what you know to be continuum."),
    "Break": ("b", "Click where the continuum jumps."),
    "Point": ("i", "Click where the continuum must pass, or drag a point."),
}
_REGIONS = {"Exclude": ("exclude_regions", "0.3"), "Anchor": ("anchors", ANCHOR)}
_POINT = {"marker": "o", "linestyle": "", "color": ANCHOR, "mec": "white", "ms": 8, "zorder": 5}
_SLIP = 5  # screen pixels: a shorter drag is a click, and a click may miss by this much


class Window:
    """It calls ``on_change`` after each change, and ``on_done`` to be closed."""

    def __init__(self, editor: Editor, title: str, subtract: bool = False) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.on_done: Callable[[], None] = lambda: get_pyplot().close(self.figure)
        title = title.encode(errors="replace").decode()
        self._editor, self._title, self._subtract = editor, title, subtract
        self._tool, self._pressed, self._bands = "Exclude", None, list[Any]()
        self._home: Any = None
        self.figure = figure = get_pyplot().figure(figsize=(12, 7.2), layout="none")
        figure.canvas.manager.set_window_title(f"astropy_dls {title}".strip())
        self._flux = figure.add_axes((0.07, 0.55, 0.91, 0.39))
        self._rest = figure.add_axes((0.07, 0.295, 0.91, 0.235), sharex=self._flux)
        self._status = figure.text(0.01, 0.222, "", va="top", fontsize=8.5, parse_math=False)
        self._hint = figure.text(0.01, 0.012, "", fontsize=8.5, color="0.3")
        self._keys: dict[str, Callable[[], None]] = {}
        self._add_controls()
        for kind, handler in [
            ("button_press", self._press),
            ("motion_notify", self._drag),
            ("button_release", self._release),
            ("key_press", lambda event: self._keys.get(event.key, lambda: None)()),
        ]:
            figure.canvas.mpl_connect(f"{kind}_event", handler)
        figure._dls_window = self  # matplotlib holds the handlers weakly
        self._choose("Exclude")
        self._draw()

    def _add_controls(self) -> None:
        from matplotlib.widgets import Button, Slider

        editor, refits, attempt = self._editor, self._editor.refits, self._attempt
        actions: dict[str, tuple[str, Callable[[], None]]] = {
            name: (key, partial(self._choose, name)) for name, (key, _) in _TOOLS.items()
        }
        actions["Lines"] = "n", partial(attempt, editor.switch_lines)
        actions["Auto scale"] = "0", partial(attempt, editor.set_scale, None)
        actions["Undo"] = "u", partial(attempt, editor.undo)
        if refits.count > 1:
            actions["Previous"] = ",", lambda: attempt(editor.go_to, editor.number - 1)
            actions["Next"] = ".", lambda: attempt(editor.go_to, editor.number + 1)
            if refits.warned:
                actions["In doubt"] = "d", partial(attempt, editor.next_warned)
        actions["Done"] = "enter", lambda: self.on_done()
        self._buttons = {}
        for index, (name, (key, action)) in enumerate(actions.items()):
            place = self.figure.add_axes((0.01 + 0.089 * index, 0.045, 0.085, 0.045), label=name)
            button = self._buttons[name] = Button(place, f"{name} ({key})", useblit=False)
            button.label.set_fontsize(8.5)
            button.on_clicked(partial(lambda action, _: action(), action))
            self._keys[key] = action
        self._keys["ctrl+z"] = self._keys["cmd+z"] = self._keys["u"]

        def slider(name: str, left: float, **options: Any) -> Any:
            place = self.figure.add_axes((left, 0.1, 0.3, 0.03), label=name)
            return Slider(place, name, 0, initcolor="none", **options)

        # Each slider acts when it is let go, as a fit takes longer than a move of the mouse.
        self._scale = slider("Scale", 0.07, valmax=1)
        self._scale.on_changed(lambda _: self._show_scale(self._slid_scale(), ""))
        self._sliders = {self._scale.ax: lambda: editor.set_scale(self._slid_scale())}
        if refits.count > 1:
            self._number = slider("Spectrum", 0.63, valmax=refits.count - 1, valstep=1)
            self._sliders[self._number.ax] = lambda: editor.go_to(int(self._number.val))

    def _choose(self, tool: str) -> None:
        self._tool = tool
        for name in _TOOLS:
            button = self._buttons[name]
            button.color = button.hovercolor = "#A6D3F0" if name == tool else "0.9"
            button.ax.set_facecolor(button.color)
        self._hint.set_text(
            f"{_TOOLS[tool][1]} A right click removes a point, a region or a break. "
            "Switch off the toolbar's zoom or pan first."
        )
        self.figure.canvas.draw_idle()

    def _press(self, event: Any) -> None:
        in_panel = event.inaxes in (self._flux, self._rest)
        free = in_panel and not self.figure.canvas.widgetlock.locked()
        self._pressed = event if free or event.inaxes in self._sliders else None

    def _drag(self, event: Any) -> None:
        start: Any = self._pressed
        if start is None or start.inaxes in self._sliders or self._tool == "Break":
            return
        for band in self._bands:
            band.remove()
        if self._tool == "Point":
            self._bands = self._flux.plot(*self._spot(start, event), alpha=0.5, **_POINT)
        else:
            ends, colour = (self._at(start.x), self._at(event.x)), _REGIONS[self._tool][1]
            panels = self._flux, self._rest
            self._bands = [panel.axvspan(*ends, color=colour, alpha=0.2) for panel in panels]
        self.figure.canvas.draw_idle()

    def _release(self, event: Any) -> None:
        start: Any = self._pressed
        self._pressed, editor, at = None, self._editor, self._at
        if start is None:
            return
        if start.inaxes in self._sliders:
            self._attempt(self._sliders[start.inaxes] if start.button == 1 else lambda: None)
        elif start.button == 3 and (index := self._point_under(start)) is not None:
            self._attempt(editor.remove_point, index)
        elif start.button == 1 and self._tool == "Point":
            self._attempt(editor.set_point, *self._spot(start, event), self._point_under(start))
        elif start.button == 3:
            self._attempt(editor.remove, at(start.x - _SLIP), at(start.x + _SLIP))
        elif start.button == 1 and self._tool == "Break":
            self._attempt(editor.add_break, at(event.x))
        elif start.button == 1 and abs(event.x - start.x) >= _SLIP:
            self._attempt(editor.add_region, _REGIONS[self._tool][0], at(start.x), at(event.x))
        elif self._bands:
            self._draw()

    def _at(self, screen_x: float) -> float:
        """The place on the axis, also where a drag has left the panel."""
        return float(self._flux.transData.inverted().transform((screen_x, 0))[0])

    def _spot(self, start: Any, event: Any) -> tuple[float, float]:
        """The place and the flux under the mouse, as read in the panel where it was pressed."""
        x, y = start.inaxes.transData.inverted().transform((event.x, event.y))
        if start.inaxes is self._rest:
            level = np.interp(x, self._editor.view.x, self._editor.view.continuum)
            y = level + y if self._differences() else level * y
        return float(x), float(y)

    def _point_under(self, event: Any) -> int | None:
        away = {
            index: np.hypot(*self._flux.transData.transform(spot) - (event.x, event.y))
            for index, spot in self._editor.points().items()
        }
        return min((i for i in away if away[i] < 2 * _SLIP), key=away.__getitem__, default=None)

    def _differences(self) -> bool:
        return self._subtract or is_baseline([self._editor.view])

    def _attempt(self, change: Callable[..., None], *arguments: Any) -> None:
        shown, refusal = self._editor.number, None
        try:
            change(*arguments)
            self.on_change()
        except (ArithmeticError, ValueError) as error:
            refusal = f"Not done: {error}"
        if self._editor.number != shown:
            self._home = None
        self._draw(refusal)

    def _draw(self, refusal: str | None = None) -> None:
        editor, view, panels = self._editor, self._editor.view, (self._flux, self._rest)
        zoom = self._limits()
        for panel in panels:
            panel.clear()
        with np.errstate(all="ignore"):
            flux_panel(self._flux, [view])
            relative_panel(self._rest, [view], self._differences(), 1.5, self._flux.get_xlim())
        for tool, (name, colour) in _REGIONS.items():
            for span in np.clip(editor.spans(name), view.x[0], view.x[-1]):
                for panel in panels:
                    panel.axvspan(*span, color=colour, alpha=0.2, linewidth=0, label=tool.lower())
        if points := editor.points():
            self._flux.plot(*np.transpose(list(points.values())), label="point", **_POINT)
        self._buttons["Lines"].label.set_text(f"Lines (n):\n{editor.marks.lines}")
        self._bands = []
        self._flux.tick_params(labelbottom=False)
        self._flux.set_title(f"{self._title[:30]} {view.name}", loc="left", parse_math=False)
        self._rest.set_xlabel(axis_label(view.x_unit))
        legend(*panels)
        self._keep_zoom(zoom)
        messages = [refusal] if refusal else view.messages
        self._status.set(text=brief(messages, 175, 4), color="red" if refusal else WARNING)
        self._set_sliders()
        self.figure.canvas.draw_idle()

    def _limits(self) -> list[tuple[float, float]]:
        return [self._flux.get_xlim(), self._flux.get_ylim(), self._rest.get_ylim()]

    def _keep_zoom(self, before: list[tuple[float, float]]) -> None:
        """Limits that the user has changed stay, until another spectrum is shown."""
        old_home, self._home = self._home, self._limits()
        if toolbar := self.figure.canvas.toolbar:  # so that its Home leads to the new limits
            toolbar.update()
            toolbar.push_current()
        setters = self._flux.set_xlim, self._flux.set_ylim, self._rest.set_ylim
        for setter, limits, home in zip(setters, before, old_home or before, strict=True):
            if limits != home:
                setter(limits)

    def _scales(self) -> tuple[float, float]:
        """The ends of the slider, which is logarithmic."""
        x = self._editor.view.x
        return max(5, len(x) / 1500) * float(np.median(np.diff(x))), float(np.ptp(x))

    def _slid_scale(self) -> float:
        least, most = self._scales()
        return least * (most / least) ** self._scale.val

    def _show_scale(self, width: float, note: str) -> None:
        self._scale.valtext.set_text(f"{rounded(width, 3)} {self._editor.view.x_unit}{note}")

    def _set_sliders(self) -> None:
        editor, (least, most) = self._editor, self._scales()
        if editor.view.scale is None or not 0 < least < most:
            self._scale.valtext.set(text="none", color=UNUSED)
        else:
            share = np.log(editor.view.scale / least) / np.log(most / least)
            self._scale.set_val(np.clip(share, 0, 1))
            self._scale.valtext.set_color("black")
            self._show_scale(editor.view.scale, " (from the data)" * (editor.marks.scale is None))
        if editor.refits.count > 1:
            self._number.set_val(editor.number)
