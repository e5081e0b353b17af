"""Corrections by hand, with their history. It draws nothing, and leaves fitting to `refits`."""

from typing import Any

import numpy as np
from astropy import units as u

from .refits import Marks, Refits


class Editor:
    """A change that cannot be fitted raises the fit's error, and changes nothing."""

    def __init__(self, refits: Refits) -> None:
        self.refits, self.marks, self.number = refits, refits.marks, refits.first
        self.view = refits.view(self.marks, self.number)
        self._earlier: list[Marks] = []

    def go_to(self, number: int) -> None:
        number %= self.refits.count
        self.view, self.number = self.refits.view(self.marks, number), number

    def next_warned(self) -> None:
        warned = self.refits.warned
        self.go_to(next((number for number in warned if number > self.number), warned[0]))

    def undo(self) -> None:
        if not self._earlier:
            raise ValueError("there is nothing to undo")
        self.view = self.refits.view(self._earlier[-1], self.number)
        self.marks = self._earlier.pop()

    def add_region(self, name: str, start: float, end: float) -> None:
        low, high = sorted([self._rounded(start), self._rounded(end)])
        if not np.any((self.view.x >= low.value) & (self.view.x <= high.value)):
            raise ValueError("that covers no pixel; drag across a part of the spectrum")
        self._change(**{name: (*getattr(self.marks, name), (low, high))})

    def add_break(self, x: float) -> None:
        place = self._rounded(x)
        if not self.view.x[0] < place.value < self.view.x[-1]:
            raise ValueError("a break must be inside the spectrum")
        self._change(breaks=(*self._breaks(), place))

    def set_point(self, x: float, flux: float, index: int | None = None) -> None:
        """Add a point, or move one of `points`."""
        place, points = self._rounded(x), list(self.marks.points)
        if not self.view.x[0] <= place.value <= self.view.x[-1]:
            raise ValueError("a point must be inside the spectrum")
        slot = np.s_[len(points) :] if index is None else np.s_[index : index + 1]
        points[slot] = [(place, float(f"{flux:.6g}") * self.view.unit)]
        self._change(points=tuple(points))

    def remove_point(self, index: int) -> None:
        self._change(points=self.marks.points[:index] + self.marks.points[index + 1 :])

    def points(self) -> dict[int, tuple[float, float]]:
        """By their index in the marks, those on the spectrum that is shown, in its units."""
        refits, number = self.refits, self.number
        places = (refits.place(place, number) for place, _ in self.marks.points)
        return {
            index: (x, refits.flux(self.marks.points[index], number))
            for index, x in enumerate(places)
            if self.view.x[0] <= x <= self.view.x[-1]
        }

    def switch_lines(self) -> None:
        kinds = ["both", "absorption", "emission", "both"]
        self._change(lines=kinds[kinds.index(self.marks.lines) + 1])

    def remove(self, low: float, high: float) -> None:
        """Take away a break between two places, or else the last region that reaches there."""
        breaks = self._breaks()
        for index, place in enumerate(breaks):
            if low <= self.refits.place(place, self.number) <= high:
                return self._change(breaks=breaks[:index] + breaks[index + 1 :])
        for name in "anchors", "exclude_regions":
            regions = getattr(self.marks, name)
            for index, (start, end) in reversed(list(enumerate(self.spans(name)))):
                if start <= high and end >= low:
                    return self._change(**{name: regions[:index] + regions[index + 1 :]})
        raise ValueError("there is no point, break or region to remove there")

    def set_scale(self, width: float | None) -> None:
        """In the unit of the axis; None leaves it to the data."""
        self._change(scale=width and float(f"{width:.3g}") * self.view.x_unit)

    def spans(self, name: str) -> list[list[float]]:
        """The regions of a kind, on the axis that is shown."""
        regions = getattr(self.marks, name)
        return [sorted(self.refits.place(end, self.number) for end in pair) for pair in regions]

    def _breaks(self) -> tuple[u.Quantity, ...]:
        """Given breaks replace those of the data, so the first change starts from these."""
        if self.marks.breaks is not None:
            return self.marks.breaks
        return (*map(self._rounded, self.view.breaks), *self.refits.breaks_beyond(self.number))

    def _change(self, **changes: Any) -> None:
        marks = self.marks._replace(**changes)
        self.view = self.refits.view(marks, self.number)
        self._earlier.append(self.marks)
        self.marks = marks

    def _rounded(self, x: float) -> u.Quantity:
        """With the fewest digits that keep it between the same two pixels, and near."""
        axis = self.view.x
        right = int(np.clip(axis.searchsorted(x), 1, len(axis) - 1))
        near = (axis[right] - axis[right - 1]) / 2
        for digits in range(1, 18):
            value = float(f"{x:.{digits}g}")
            same = (axis.searchsorted(value, s) == axis.searchsorted(x) for s in ("left", "right"))
            if abs(value - x) <= near and all(same):
                break
        return value * self.view.x_unit
