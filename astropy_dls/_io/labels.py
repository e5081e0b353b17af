"""What a column's label says: the part that the column plays, and its unit."""

import re
from typing import Any

import astropy.units as u

# Tried in this order on a name's words, so that "flux error" is an error and "F_lambda" a flux.
_ROLES = {
    "mask": r"^(and |pixel |bad )?(mask|flags?|quality|qual|dq|bad)( flags?)?$",
    "ivar": r"\b(ivar|invvar|inv var|inverse variance)\b",
    "variance": r"\b(var|variance)\b",
    "error": r"^e (?=\w)|^(e|dy|dflux)$|\b((flux|f|y|std)?err(or)?s?|sig(ma)?|unc(ert(ainty)?)?"
    r"|(std?|standard) ?dev(iation)?|std|sd|noise)\b",
    "other": r"\b(dark(?! subtr| corr)|ref(erence)?|sky|background|bkg|baseline|cont(inuum)?"
    r"|model|snr|order|time|date|weights?|resolution)\b",
    "flux": r"^y$|\b(flux\w*|f ?(lam(bda)?|nu|λ)|int(ens\w*)?|counts?|cps|signal|irradiance"
    r"|radiance|abs(orbance)?|transmi\w+|reflect\w+)\b",
    "wavelength": r"\b(spectral axis|wave ?(len\w*|num\w*)?s?|wl|wvl?|wavel?|wav|awav|lam(bda)?|λ"
    r"|wellen\w+|longueur|longitud de onda|raman ?shift)\b",
    "axis": r"^x$|\b(freq\w*|nu|energy|vel(ocity)?|shift|dispersion)\b",
    "index": r"^(|unnamed 0|i|n|no|nr|id|idx|index|row|point|pix(el)?s?|channel)( n\w*)?$",
}
# Spellings that astropy does not know, or takes for something else (A is the ampere).
_SPELLINGS = {
    "Angstrom": r"a|aa|å|ang|[aå]ngstr(o|ö|oe)ms?",
    "nm": r"nm|nanomet(er|re)s?",
    "um": r"[uµμ]m|microns?|micromet(er|re)s?",
    "mm": r"mm",
    "1/cm": r"1/cm|cm ?(\^|\*\*)?[({]?(-1|⁻¹)[)}]?",
    "Hz": r"hz",
    "GHz": r"ghz",
    "THz": r"thz",
    "eV": r"ev",
    "keV": r"kev",
    "pix": r"px|pix(el)?s?",
    "ct": r"counts?|cts",
    "ct/s": r"cps",
    "Jy": r"jy",
    "adu": r"adus?",
    "erg": r"ergs?",
    "s": r"sec",
}
# In a flux label these mean arbitrary units, absorbance, transmittance or reflectance.
_NOT_FLUX_UNITS = re.compile(r"a\.? ?u\.?|m?au|%? ?[atr]|arb.*", re.IGNORECASE)
_BRACKETS = re.compile(r"(.*?)\s*[(\[{](.*)[)\]}]")


def words(name: str) -> list[str]:
    """The lower-case words and numbers of a name, such as ``FluxErr_2``."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def bare_name(label: str) -> str:
    """The label less the unit in its brackets."""
    found = _BRACKETS.fullmatch(label)
    return found[1] if found and found[1] else label


def role(label: str) -> str | None:
    """The key of ``_ROLES`` that the label matches, or "log" for log10 of the wavelength."""
    name = " ".join(words(bare_name(label)))
    if re.match(r"log ?(10 )?(lam|wave)", " ".join(words(label))):
        return "log"
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, name)), None)


def subject(label: str) -> set[str]:
    """The words of an error column's label that say what it is the error of."""
    name = " ".join(words(bare_name(label)))
    name = re.sub(r"\b(1 sigma|of|in|on|the)\b", "", name)
    for error in "ivar", "variance", "error":
        name = re.sub(_ROLES[error], "", name.strip())
    return set(name.split())


def parse_unit(text: Any) -> Any:
    """The unit that the text spells, or None."""
    if isinstance(text, u.UnitBase) and not isinstance(text, u.UnrecognizedUnit):
        return text
    text = str(text or "").strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1]
    text = re.sub(r"[^\W\d_]+", lambda word: _respell(word[0]), _respell(text))
    unit = u.Unit(text, parse_strict="silent")
    unit = getattr(unit, "function_unit", unit)  # Plain mag for mag(AB), which errors can share.
    return None if not text or isinstance(unit, u.UnrecognizedUnit) or _is_number(unit) else unit


def _is_number(unit: Any) -> bool:
    """Whether the unit is a bare number, as in the label "Scan (2)"."""
    return isinstance(unit, u.CompositeUnit) and not unit.bases


def _respell(text: str) -> str:
    matches = (name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text, re.I))
    return next(matches, text)


def is_spectral(unit: Any) -> bool:
    """Whether a `~specutils.Spectrum` can have this unit on its axis."""
    return unit is not None and unit.is_equivalent((u.m, u.km / u.s, u.pix), u.spectral())


def axis_unit(label: str, stated: Any = None) -> Any:
    """The spectral unit stated for a column, or in a label such as ``wave_nm``; or None."""
    if found := _BRACKETS.fullmatch(label):
        texts = [found[2]]
    else:
        # The longest ending comes first, and a lone letter as in "wave_a" is too weak a hint.
        ends = [label[found.end() :].rstrip(".") for found in re.finditer(r"^|[\s_/,]+", label)]
        texts = [end for end in ends if len(end) > 1 or not end.isascii()]
    units = map(parse_unit, [str(stated or ""), *texts])
    unit = next((unit for unit in units if unit is not None), None)
    return unit if is_spectral(unit) else None


def flux_unit(label: str, stated: Any = None) -> Any:
    """The unit stated for a column, or in its label's brackets; or None."""
    if not stated and (found := _BRACKETS.fullmatch(label)):
        stated = found[2]
    elif not stated and (found := re.search(r"[\s_/]([mun]?Jy)$", label)):
        stated = found[1]
    if isinstance(stated, str) and _NOT_FLUX_UNITS.fullmatch(stated.strip("()[] ")):
        return u.percent if "%" in stated else None
    return parse_unit(stated)
