"""Units as files spell them."""

import math
import re
from functools import lru_cache
from typing import Any

import astropy.units as u

# Spellings that astropy does not know, or takes for something else (A is the ampere).
_SPELLINGS = {
    "Angstrom": r"a|aa|å|angs?|[aå]ngstr(o|ö|oe)ms?",
    "nm": r"nm|nanomet(er|re)s?|millimicrons?",
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "Hz": r"hz|hertz",
    "kHz": r"khz|kilohertz",
    "GHz": r"ghz|gigahertz",
    "um": r"[uµμ]m|microns?|micromet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "1/cm": r"1/cm|cm ?(\^|\*\*)?[({]?(-1|⁻¹)[)}]?|(per|inv)cm|kaysers?",
    "pix": r"px|pix(el)?s?|spaxel|fib(er|re)",
    "ct": r"counts?|cts|cnts?",
    "ct/s": r"cps",
    "adu": r"adus?",
    "electron": r"electrons?",
    "ph": r"photons?",
    "erg": r"ergs?",
    "s": r"s|sec(onds?)?",
    "K": r"kelvins?",
    "Jy": r"jy|janskys?",
    "uJy": r"micro-?j(y|anskys?)",
    "MHz": r"(?-i:MHZ|mhz|Mhz)|megahertz",
    "MeV": r"(?-i:mev|MEV)",
    "erg s-1 cm-2 Angstrom-1": r"flam",
    "erg s-1 cm-2 Hz-1": r"fnu",
    "ph s-1 cm-2 Angstrom-1": r"photlam",
    **{name: name for name in "km THz eV keV beam sr arcsec DN".split()},  # noqa: SIM905
}
# Applied in turn: LaTeX, IDL's superscripts, and shorthand.
_NOTATION = {
    r"\\mathring\{A\}|\\AA\b": "Angstrom",
    r"\\mu\s*": "u",
    r"\\mathrm|\\rm|\$": "",
    r"\\,|\\times|~": " ",
    r"\^\{([^{}]*)\}": r"^\1",
    r"\\frac\{([^{}]*)\}\{([^{}]*)\}": r"\1/(\2)",
    r"[{}]": "",
    r"![EU](.*?)!N": r"^\1",
    r"(?i)^flam(\d\d)": r"1e-\1 flam",
    r"(?:([\d.]+) *[x* ] *)?\b10(?:\^|\*\*)\(?([+-]?\d+)\)?": lambda m: f"{m[1] or 1}e{m[2]}",
    r"^([\d.]+(?:[eE][+-]?\d+)?+) *[*x]? *(?=[^\W\d_])": r"\1 ",
    r"(?i)(?<![\d.])\be-(?!\d)": "electron",
    r"\b(W|ergs(?=s))(?=[cms])|(?<=[a-zA-Z]-\d)(?=[a-zA-Z])": r"\g<0> ",  # As in Wm-2um-1.
    r"(?i) per ": "/",
    r"(?i)^(per|inv(erse)?)[ _]": "1/",
}
# In a flux label these mean arbitrary units, absorbance, transmittance or reflectance.
_NOT_FLUX_UNITS = re.compile(r"a\.? ?u\.?|m?au|%? ?[atr]|arb.*|ta\*?", re.IGNORECASE)
BRACKETS = re.compile(r"(.*?)\s*[(\[{](.*)[)\]}]")


def parse_unit(text: Any) -> Any:
    """The unit that the text spells, or None."""
    if isinstance(text, u.UnitBase) and not isinstance(text, u.UnrecognizedUnit):
        if u.A not in text.bases or text == u.A:
            return text
        return text * (u.AA / u.A) ** text.powers[text.bases.index(u.A)]
    return _parse(str(text or "").strip())


@lru_cache(maxsize=256)
def _parse(text: str) -> Any:
    if re.fullmatch(r"\([^()]*\)|\[.*\]", text):
        text = text[1:-1]
    for pattern, plain in _NOTATION.items():
        text = re.sub(pattern, plain, text)  # type: ignore[call-overload]
    text = re.sub(r"[^\W\d_]+", lambda word: _respell(word[0]), _respell(text.strip()))
    unit = u.Unit(text, parse_strict="silent")
    unit = getattr(unit, "function_unit", unit)  # Plain mag for mag(AB), which errors can share.
    # A bare number is a scale only as a power of ten, and not as in the label "Scan (2)".
    if isinstance(unit, u.UnrecognizedUnit) or not (unit.bases or "e" in text.lower()):
        return None
    if not 0 < abs(unit.scale) < math.inf:
        return None
    return u.AA if unit == u.AA else unit


def _respell(text: str) -> str:
    matches = (name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text, re.I))
    return next(matches, text)


def is_unit_word(word: str) -> bool:
    """Whether a word of a name is a common unit. A lone letter is more likely to be a band."""
    return len(word) > 1 and any(re.fullmatch(p, word, re.I) for p in _SPELLINGS.values())


def is_spectral(unit: Any) -> bool:
    """Whether a `~specutils.Spectrum` can have this unit on its axis."""
    return unit is not None and unit.is_equivalent((u.m, u.km / u.s, u.pix), u.spectral())


def axis_unit(label: str, stated: Any = None) -> Any:
    """The spectral unit stated for a column, or in a label such as ``wave_nm``; or None."""
    if found := BRACKETS.fullmatch(label):
        texts = [found[2]]
    else:
        # The longest ending comes first, and a lone letter as in "wave_a" is too weak a hint.
        ends = [label[found.end() :].rstrip(".") for found in re.finditer(r"^|[\s_/,]+", label)]
        texts = [end for end in ends if len(end) > 1 or not end.isascii()]
    stated = str(stated or "")
    if found := BRACKETS.fullmatch(stated):  # As in "Wavelength (Ang)".
        texts.insert(0, found[2])
    unit = next((unit for unit in map(parse_unit, [stated, *texts]) if unit is not None), None)
    inverse = re.search(r"wave[ _]?num|raman|(\b|_)(per|inv(erse)?)(\b|_)|^1 ?/", label, re.I)
    if inverse and unit is not None and unit.is_equivalent(u.m):
        return unit**-1 if unit == u.cm or "raman" not in label.lower() else unit
    return unit if is_spectral(unit) else None


def flux_unit(label: str, stated: Any = None) -> Any:
    """The unit stated for a column, or in its label's brackets; or None."""
    if not stated and (found := BRACKETS.fullmatch(label)):
        stated = found[2]
    elif not stated and (found := re.search(r"[\s_/]([mun]?Jy)$", label)):
        stated = found[1]
    if not isinstance(stated, str):
        return parse_unit(stated)
    if _NOT_FLUX_UNITS.fullmatch(stated.strip("()[] ")):
        return u.percent if "%" in stated else None
    unit = parse_unit(stated)
    if unit is None and (found := BRACKETS.fullmatch(stated)):  # "Flux (Jy)" or "K (Tmb)".
        return parse_unit(found[1]) or (flux_unit("", found[2]) if found[1] else None)
    return unit
