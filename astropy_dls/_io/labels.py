"""What the name of a column, an extension or a row says about the part that it plays."""

import re
from functools import lru_cache

from .units import BRACKETS, is_unit_word

_INVERSE = r"(inv(erse)?|1 over|one over|reciprocal)"
_SIGMA = r"(err(or)?s?|sig(ma)?|unc(ert(aint(y|ies))?)?|(std?|standard) ?dev(iation)?|std|sd|noise)"
# Tried in this order on a name's words, so that "flux error" is an error and "F_lambda" a flux.
_ROLES = {
    "ratio": r"\b(sig(nal)? (to )?noise|snr|s n)\b",
    "good": r"\b(good|gpm|valid)\b",
    "mask": r"\b(mask|flags?|quality|qual|dq|bad|bpm)\b",
    "ivar": rf"\b(ivar|{_INVERSE} ?(var(iance)?|{_SIGMA} sq\w*))\b",
    "inverse error": rf"\b(ierr|isig(ma)?|{_INVERSE} ?{_SIGMA})\b",
    "relative error": rf"\b(rel(ative)?|frac(tional)?) ?(flux )?{_SIGMA}\b|\b{_SIGMA} (rel|frac)\b",
    "variance": rf"\b(var|variance|{_SIGMA} sq\w*)\b",
    "error": rf"^e (?=\w)|^(e|dy|dflux|eflux)$|\b(error ?bars?|(f|y|std)?{_SIGMA})\b",
    "other": r"\b(dark|ref(erence)?|sky|background|bkgd?|bg|baseline|cont(inuum)?|model|order"
    r"|syn(th(etic)?)?|best ?fit|time|date|weights?|resolution)\b(?! (sub|corr|remov|norm|free))"
    r"|\b(delta|d|step|width) (wave|lam)|\b(wave\w*|lam\w*) (step|width|coef\w*)\b",
    "flux": r"^y$|\b(flux\w*( density)?|f ?(lam(bda)?|nu|λ)|int(ens\w*)?|counts?|cps|signal"
    r"|irradiance|radiance|abs(orbance)?|transmi\w+|reflect\w+)\b",
    "wavelength": r"\b(spectral axis|wave ?(len\w*|num\w*)?s?|wl|wvl?|wave?l|wlen|wav|awav"
    r"|lam(bda)?|λ|wellen\w+|longueur|longitud de onda|raman ?shift)\b",
    "axis": r"^x$|\b(freq\w*|nu|energy|vel(ocity)?|shift|dispersion)\b",
    "spectrum": r"\b(spec(tr(um|a))?|sci(ence)?|surf bright)\b|^data( \d+)?$",
    "index": r"^(|unnamed 0|i|n|no|nr|id|idx|index|row|point|pix(el)?s?|channel)( n\w*)?$",
}
AXES = "wavelength", "log", "ln", "axis"
ERRORS = "ivar", "inverse error", "relative error", "variance", "error"
MASKS = "mask", "good"
# "spectrum" is a flux for want of a better name.
FLUXES = "flux", "spectrum"

# Names that FITS files write as one word, such as SCIVAR and ANDMASK.
_JOINED = re.compile(
    r"(sci|sky|cal|bg|stat|sys|and|or|bad|pix|flux|spec|wave|err|qual|data)"
    r"(flux|wave|var|ivar|err(?:or)?s?|unc|sig(?:ma)?|data|mask|pix|spec|qual|blaze)"
    r"|(flux|wave|var)(ab|[abc])"
)
_FILLER = {"of", "in", "on", "the", "data", "and", "pix", "pixel", "pixels", "is", "bitwise"}
# Spectra that come with the one that was observed.
_BYPRODUCT = re.compile(
    r"\b(cal|calib|lamp|flat|arc|thar|blaze|tellurics?|raw|vega|template|standard)\b"
)


@lru_cache(maxsize=4096)
def words(label: str) -> tuple[str, ...]:
    """The lower-case words and numbers of a label such as ``FluxErr_2``, less its unit."""
    name = re.sub(r"^1 ?/", "inverse ", bare_name(label))
    name = re.sub(r"(\^|\*\*)2$|²$", " squared", name)
    found: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()):
        joined = _JOINED.fullmatch(word)
        found += filter(None, joined.groups()) if joined else [word]
    return tuple(found)


def bare_name(label: str) -> str:
    """The label less the unit in its brackets."""
    found = BRACKETS.fullmatch(label)
    return found[1] if found and found[1] else label


@lru_cache(maxsize=4096)
def role(label: str) -> str | None:
    """The key of ``_ROLES`` that the label matches; "log" or "ln" for the wavelength's."""
    if found := re.match(r"(log|ln)[\W_]*(10|e)?[\W_]*(lam|wave)", label.lower()):
        return "ln" if found[1] == "ln" or found[2] == "e" else "log"
    name = " ".join(words(label))
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, name)), None)
    return "other" if role == "ratio" else role


@lru_cache(maxsize=4096)
def mentions(label: str, role: str) -> bool:
    """Whether the label has a word for the role, as "sky flux" has for a flux."""
    return bool(re.search(_ROLES[role], " ".join(words(label))))


def is_byproduct(label: str) -> bool:
    return bool(_BYPRODUCT.search(" ".join(words(label))))


@lru_cache(maxsize=4096)
def subject(label: str, roles: tuple[str, ...]) -> frozenset[str]:
    """The words of a label that say whose axis, error or mask it is."""
    name = re.sub(r"\b1 sigma\b", "", " ".join(words(label)))
    if role(label) in ("log", "ln"):
        name = re.sub(r"^(log|ln) ?(10|e)? ?", "", name)
    for pattern in (_ROLES[role] for role in roles if role in _ROLES):
        name = re.sub(pattern, "", name.strip())
    found = set(name.split()) - _FILLER
    return frozenset(word for word in found if not is_unit_word(word))
