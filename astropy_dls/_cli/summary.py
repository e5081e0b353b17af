"""What was read and fitted, in words: the user's check against a misread."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._continuum.curves import FreeCurve
from .._continuum.results import ContinuumResult
from .._io.assemble import Reading
from .._messages import listed, rounded


def describe_reading(reading: Reading, ignore_mask: bool, count: int = 0) -> list[str]:
    """``count`` is the number of spectra, if the reading holds only some."""
    spectra = reading.members
    sizes = [len(spectrum.spectral_axis) for spectrum in spectra]
    count = count or sum(one.data.size // n for one, n in zip(spectra, sizes, strict=True))
    pixels = " to ".join(map(str, sorted({min(sizes), max(sizes)})))
    origins, first = reading.origins, spectra[0]
    x_unit, unit = first.spectral_axis.unit, first.unit
    masks = _some(origin.mask or "none" for origin in origins)
    lines = {
        "read": f"{count} {'spectrum' if count == 1 else 'spectra'} of {pixels} pixels",
        "axis": _some(origin.axis for origin in origins)
        + ("; no unit (see --spectral-unit)" if x_unit == u.pix else f"; in {x_unit}"),
        "flux": _some(origin.flux for origin in origins)
        + ("; no unit" if unit == u.one else f"; in {unit}"),
        "error": _some(origin.error or "none" for origin in origins),
        "mask": masks + ("; ignored" if ignore_mask and masks != "none" else ""),
        "not read": listed(reading.unread),
    }
    return [f"  {name:10} {' '.join(text.split())}" for name, text in lines.items() if text]


def _some(places: Iterable[str]) -> str:
    """The different places; of many, the first."""
    found = list(dict.fromkeys(places))
    return "; ".join(found) if len(found) <= 3 else f"{found[0]}, and {len(found) - 1} more"


def describe_fit(spectrum: Any, result: ContinuumResult) -> list[str]:
    """Of one spectrum."""
    info, axis = result.fit_info, spectrum.spectral_axis
    used, rejected, size = np.sum(~info.mask), np.sum(info.outliers), info.mask.size
    if isinstance(info.sigma, u.Quantity):
        noise = f"{info.sigma:.3g}"
    else:
        source = "estimated" if spectrum.uncertainty is None else "given"
        noise = f"{info.sigma:.2f} times the {source} errors"
    return [
        f"  range      {axis.value.min():.6g} to {axis.value.max():.6g} {axis.unit}",
        *_curve(result),
        *(
            f"  {name:10} {getattr(result.model, name).value:.5g}"
            for name in ("alpha", "temperature")
            if name in result.model.param_names
        ),
        f"  pixels     {size}: {used} used, {rejected} rejected, {size - used - rejected} left out",
        f"  noise      {noise}",
        *Totals.of(result).references(),
        f"  converged  {'yes' if info.converged else 'NO'}",
    ]


def _curve(result: ContinuumResult) -> list[str]:
    if result.scale is None:
        return [f"  continuum  {result._curves[0]}"]
    return [
        "  continuum  the default spline",
        f"  scale      {rounded(result.scale.value, 3)} {result.scale.unit}",
        f"  breaks     {_places(result.breaks) if len(result.breaks) else 'none'}",
    ]


def _places(breaks: u.Quantity) -> str:
    return f"{', '.join(f'{place:.6g}' for place in breaks.value)} {breaks.unit}"


class Totals(NamedTuple):
    """What is said of many spectra. Each field adds up over the pieces of a cube."""

    spectra: int = 0
    fitted: int = 0
    converged: int = 0
    orders: int = 0
    missing: int = 0  # Pixels, for which there is no response or template.
    broken: int = 0
    breaks: tuple[str, ...] = ()  # Of the first spectrum that has any.
    scales: tuple[u.Quantity, ...] = ()  # The least and the greatest.
    velocities: tuple[u.Quantity, ...] = ()  # Likewise.

    @classmethod
    def of(cls, result: ContinuumResult) -> "Totals":
        curves = result._curves
        broken = [
            c.breaks << c.x_unit for c in curves if isinstance(c, FreeCurve) and c.breaks.size
        ]
        return cls(
            len(curves),
            sum(curve is not None for curve in curves),
            int(np.sum(result.converged)),
            result._orders,
            sum(job.missing(row) for job in result._jobs for row in range(len(job.rows))),
            len(broken),
            tuple(map(_places, broken[:1])),
            *(
                () if a is None else (np.nanmin(a), np.nanmax(a))
                for a in (result.scale, result.velocity)
            ),
        )

    def plus(self, other: "Totals") -> "Totals":
        return Totals(*map(operator.add, self, other))

    def describe(self) -> list[str]:
        if not self.fitted:
            raise ValueError("none of its spectra could be fitted")
        lines = [f"  spectra    {self.converged} of {self.spectra} converged"]
        if self.orders:
            lines.append("  orders     fitted together (see --no-orders)")
        if self.scales:
            span = _span(self.scales, lambda scale: rounded(scale, 3))
            breaks = self.broken and f"in {self.broken} of them; the first has {self.breaks[0]}"
            lines += [f"  scale      {span}", f"  breaks     {breaks or 'none'}"]
        return lines + self.references()

    def references(self) -> list[str]:
        lines = []
        if self.velocities:
            span = _span(self.velocities, "{:.2f}".format).replace("km / s", "km/s")
            lines.append(f"  velocity   {span}, against the template")
        masked = f"  masked     {self.missing} pixels, which the response or the template misses"
        return lines + [masked] * bool(self.missing)


def _span(values: Sequence[u.Quantity], text: Callable[[float], str]) -> str:
    ends = dict.fromkeys(text(end(values).value) for end in (min, max))
    return f"{' to '.join(ends)} {values[0].unit}"
