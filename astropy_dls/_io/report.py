"""What was read from a file, in words: the user's check against a misread."""

from collections.abc import Iterable

import astropy.units as u

from .read import Reading


def describe_reading(reading: Reading, ignore_mask: bool) -> list[str]:
    """Lines for the command's summary."""
    spectra = reading.spectra if isinstance(reading.spectra, list) else [reading.spectra]
    sizes = [len(spectrum.spectral_axis) for spectrum in spectra]
    count = sum(spectrum.data.size // n for spectrum, n in zip(spectra, sizes, strict=True))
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
