"""BlackBody in the data's own convention, per unit frequency or per unit wavelength."""

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model

from .._method.design import Array
from . import astropy_private as private
from .data import Unit
from .labels import Labels, label
from .tree import Inputs, Node

_KELVIN_PER_HZ = 6.62607015e-34 / 1.380649e-23  # h / k, exact in the SI


def quantum(x: Array, unit: u.UnitBase) -> Array:
    """h nu / k, in kelvin."""
    return _KELVIN_PER_HZ * unit.to(u.Hz, x, u.spectral())


def blackbody_node(model: Model, unit: Unit, output: Unit) -> Node:
    """Make a BlackBody evaluate in the data's unit, and give its node.

    Its ``scale`` stays the factor on Planck's law, so for a flux it is a solid angle in sr.
    """
    output = u.dimensionless_unscaled if output is None else output
    native = private.blackbody_unit(model)
    for missing in (u.dimensionless_unscaled, u.sr, u.sr * u.cm**2):
        if native.is_equivalent(output / missing, u.spectral_density(1 * u.AA)):
            private.set_blackbody_unit(model, output / missing)
            break
    if unit is None:
        unit = model.input_units[model.inputs[0]]
    elif not unit.is_equivalent(u.Hz, u.spectral()):
        raise u.UnitsError(f"BlackBody needs x as a wavelength, frequency or energy, not '{unit}'")
    if private.blackbody_unit(model) != output:
        label(model, Labels(None, output))
    model.temperature = model.temperature.quantity.to(u.K, u.temperature())
    if model.scale.unit is not None:
        model.scale = model.scale.quantity.to(u.dimensionless_unscaled)

    # In any unit the law is c x^p / expm1(q x^r / T). Two calls to astropy's give the constants.
    x = np.array([1.0, 2.0])
    energy = quantum(x, unit)
    factor = model.evaluate(x * unit, energy[0] * u.K, 1.0).value * np.expm1(energy / energy[0])
    p, r = np.rint(np.log2([factor[1] / factor[0], energy[1] / energy[0]]))

    def function(inputs: Inputs, values: Array) -> Array:
        temperature, scale = values
        exponent = (energy[0] / temperature) * inputs[0] ** r
        return (scale * factor[0]) * inputs[0] ** p / np.expm1(exponent)

    return Node(model, function, 2, plain=False)
