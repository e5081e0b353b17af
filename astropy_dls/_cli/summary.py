"""What was read and fitted, in words: the user's check against a misread."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import astropy.units as u
import numpy as np

from .._continuum.results import ContinuumResult
from .._io.read import Reading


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
        "not read": ", ".join(reading.unread[:12] + ["..."] * (len(reading.unread) > 12)),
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
        *Tally.of(result).references(),
        f"  converged  {'yes' if info.converged else 'NO'}",
    ]


def _curve(result: ContinuumResult) -> list[str]:
    if result.scale is None:
        return [f"  continuum  {result._curves[0]}"]
    return [
        "  continuum  the default spline",
        f"  scale      {_rounded(result.scale.value)} {result.scale.unit}",
        f"  breaks     {_places(result.breaks) if len(result.breaks) else 'none'}",
    ]


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _places(breaks: u.Quantity) -> str:
    return f"{', '.join(f'{place:.6g}' for place in breaks.value)} {breaks.unit}"


@dataclass
class Tally:
    """What is said of many spectra. It adds up over the pieces of a cube."""

    count: int = 0
    converged: int = 0
    scales: list[u.Quantity] = field(default_factory=list)  # The least and the greatest.
    broken: int = 0
    breaks: str = ""  # Of the first spectrum that has any.
    orders: bool = False
    velocities: list[u.Quantity] = field(default_factory=list)  # The least and the greatest.
    missing: int = 0  # Pixels, for which there is no response or template.

    @classmethod
    def of(cls, result: ContinuumResult) -> Self:
        converged = np.asarray(result.converged)
        tally = cls(converged.size, int(converged.sum()), orders=result._orders)
        if result.velocity is not None:
            tally.velocities = [result.velocity.min(), result.velocity.max()]
        tally.missing = sum(
            job.missing(row) for job in result._jobs for row in range(len(job.rows))
        )
        if result.scale is not None and converged.ndim:
            tally.scales = [np.nanmin(result.scale), np.nanmax(result.scale)]
            found = [places for places in result.breaks.flat if places is not None and len(places)]
            tally.broken, tally.breaks = len(found), _places(found[0]) if found else ""
        return tally

    def add(self, other: Self) -> None:
        self.count += other.count
        self.converged += other.converged
        self.broken += other.broken
        self.breaks = self.breaks or other.breaks
        self.missing += other.missing
        if velocities := self.velocities + other.velocities:
            self.velocities = [min(velocities), max(velocities)]
        if scales := self.scales + other.scales:
            self.scales = [min(scales), max(scales)]

    def describe(self) -> list[str]:
        if not self.converged:
            raise ValueError("none of its spectra could be fitted")
        lines = [f"  spectra    {self.converged} of {self.count} converged"]
        if self.orders:
            lines.append("  orders     fitted together (see --no-orders)")
        if self.scales:
            span = " to ".join(dict.fromkeys(_rounded(scale.value) for scale in self.scales))
            breaks = f"in {self.broken} of them; the first has {self.breaks}"
            lines += [
                f"  scale      {span} {self.scales[0].unit}",
                f"  breaks     {breaks if self.broken else 'none'}",
            ]
        return lines + self.references()

    def references(self) -> list[str]:
        span = " to ".join(dict.fromkeys(f"{velocity.value:.2f}" for velocity in self.velocities))
        lines = [f"  velocity   {span} km/s, against the template"] * bool(span)
        masked = f"  masked     {self.missing} pixels, which the response or the template misses"
        return lines + [masked] * bool(self.missing)
