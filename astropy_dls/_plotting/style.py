"""What all pictures share."""

import textwrap
from typing import Any

from astropy import units as u

# From the palette of Okabe and Ito, which all kinds of colour vision can tell apart.
CLOSE, REJECTED, UNUSED, FIT = "#0072B2", "#E69F00", "#BBBBBB", "#000000"
UNCERTAIN, ANCHOR, WARNING, WEIGHT = "#CC79A7", "#009E73", "#A04000", "#555555"


def get_pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "plots need matplotlib; install it with: pip install matplotlib"
        ) from None
    return pyplot


def label(name: str, unit: u.UnitBase | None) -> str:
    return name if unit in (None, u.one) else f"{name} [{unit:latex_inline}]"


def axis_label(unit: u.UnitBase) -> str:
    kinds = {"Wavelength": u.m, "Frequency": u.Hz, "Wavenumber": u.k, "Energy": u.J}
    kinds |= {"Velocity": u.m / u.s, "Time": u.s}
    name = next((name for name, kind in kinds.items() if unit.is_equivalent(kind)), "Spectral axis")
    return label(name, unit)


def brief(messages: list[str], width: int, lines: int) -> str:
    """Messages on at most so many lines, the last of which may count those left out."""
    shown: list[str] = []
    for left, message in zip(range(len(messages), 0, -1), messages, strict=True):
        wrapped = textwrap.wrap(message, width, subsequent_indent="    ", max_lines=2)
        if len(shown) + len(wrapped) + (left > 1) > lines:
            shown.append(f"... and {left} more")
            break
        shown += wrapped
    return "\n".join(shown)
