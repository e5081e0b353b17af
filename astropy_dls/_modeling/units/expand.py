"""A labelled model in terms of astropy's own models."""

from astropy import units as u
from astropy.modeling.core import Model
from astropy.modeling.functional_models import Multiply
from astropy.modeling.mappings import UnitsMapping
from astropy.modeling.physical_models import BlackBody
from astropy.modeling.powerlaws import PowerLaw1D

from ..bind import copy_model
from ..compat import private
from ..data import Unit
from .blackbody import planck_constants
from .labels import unlabel


def expand_labels(model: Model) -> Model:
    """A chain that gives the same values in the same unit. Labelled parts stay as they are."""
    plain = copy_model(model)
    labels = unlabel(plain)
    if labels is None:
        return plain
    for unit in (*(labels.inputs or ()), labels.output):
        if isinstance(unit, u.FunctionUnitBase):
            raise u.UnitsError(
                f"ASDF cannot hold '{unit}' in a model; fit the data in '{unit.function_unit}', "
                "or pickle the model"
            )
    own, chain = labels.own, plain
    if isinstance(plain, BlackBody):
        chain, own = _planck(plain), None
    elif labels.inputs is not None and any(labels.inputs):
        chain = _entry(plain, [(unit, None) for unit in labels.inputs], labels.lenient) | plain
    elif labels.inputs is None and own is None:  # unpickled from a release that did not note it
        own = labels.output
    if labels.gain != 1:
        chain |= Multiply(labels.gain, fixed={"factor": True})
    if own is not None and labels.output is not None and own.is_equivalent(labels.output):
        own = labels.output
    way_out = UnitsMapping(((own, labels.output),), input_units_allow_dimensionless=True)
    way_out.outputs = model.outputs
    chain |= way_out
    chain.name = model.name
    return chain


def _entry(model: Model, mapping: list[tuple[Unit, Unit]], lenient: bool) -> Model:
    """The conversion of a model's inputs."""
    entry = UnitsMapping(tuple(mapping), input_units_allow_dimensionless=lenient)
    entry.inputs = model.inputs
    known = {
        name: rules for name, rules in (model.input_units_equivalencies or {}).items() if rules
    }
    entry.input_units_equivalencies = known or None
    return entry


def _planck(model: BlackBody) -> Model:
    """Its plain values. A file keeps a BlackBody per Hz; a power of x leads to any other unit."""
    unit, native = model.input_units["x"], private.blackbody_unit(BlackBody())
    law, stored = (planck_constants(unit, out) for out in (private.blackbody_unit(model), native))
    private.set_blackbody_unit(model, native)
    private.convert(model.temperature, u.K)
    held = dict.fromkeys(PowerLaw1D.param_names, True)
    factor = PowerLaw1D(law.c / stored.c / native, 1 * unit, stored.p - law.p, fixed=held)
    return _entry(model, [(unit, unit)], True) | model * factor
