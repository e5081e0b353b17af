"""BlackBody in the data's own convention, per unit frequency or per unit wavelength."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from astropy import units as u
from astropy.modeling.core import Model
from astropy.modeling.physical_models import BlackBody

from ..._core.problems import Array
from ..compat import private
from ..data import Unit
from ..tree import Inputs, Node
from .labels import Labels, label

_KELVIN_PER_HZ = 6.62607015e-34 / 1.380649e-23  # h / k, exact in the SI


def quantum(x: Array, unit: u.UnitBase) -> Array:
    """h nu / k, in kelvin."""
    return _KELVIN_PER_HZ * unit.to(u.Hz, x, u.spectral())


@dataclass(frozen=True)
class Planck:
    """In any units the law is c x^p / expm1(q x^r / T)."""

    c: float
    p: int
    q: float
    r: int

    def __call__(self, inputs: Inputs, values: Array) -> Array:
        x, (temperature, scale) = inputs[0], values
        return (scale * self.c) * x**self.p / np.expm1((self.q / temperature) * x**self.r)

    def quantum(self, x: Array) -> Array:
        return self.q * x**self.r


def blackbody_node(model: Model, unit: Unit, output: Unit) -> Node:
    """Make a BlackBody evaluate in the data's unit, and give its node.

    Its ``scale`` stays the factor on Planck's law, so for a flux it is a solid angle in sr.
    """
    output = u.dimensionless_unscaled if output is None else output
    if isinstance(output, u.FunctionUnitBase):
        raise u.UnitsError(f"BlackBody needs a flux, not '{output}'; convert with y.physical")
    given = private.blackbody_unit(model)
    private.set_blackbody_unit(model, _brightness_unit(output) or given)
    if unit is None:
        unit = model.input_units[model.inputs[0]]
    elif not unit.is_equivalent(u.Hz, u.spectral()):
        raise u.UnitsError(f"BlackBody needs x as a wavelength, frequency or energy, not '{unit}'")
    if given != output:
        label(model, Labels(None, output))
    if model.temperature.unit is not None:
        private.convert(model.temperature, u.K)
    private.convert(model.scale, u.dimensionless_unscaled)

    return Node(model, planck_constants(unit, private.blackbody_unit(model)), 2, plain=False)


@lru_cache
def _brightness_unit(output: u.UnitBase) -> Unit:
    """The surface brightness that a flux or a luminosity comes from; None if it is neither."""
    native = private.blackbody_unit(BlackBody())
    for missing in (u.dimensionless_unscaled, u.sr, u.sr * u.cm**2):
        if native.is_equivalent(output / missing, u.spectral_density(1 * u.AA)):
            return output / missing
    return None


@lru_cache
def planck_constants(unit: u.UnitBase, output: u.UnitBase) -> Planck:
    """The law in these units, from astropy's at two x."""
    model, x = BlackBody(), np.array([1.0, 2.0])
    private.set_blackbody_unit(model, output)
    energy = quantum(x, unit)
    factor = model.evaluate(x * unit, energy[0] * u.K, 1.0).value * np.expm1(energy / energy[0])
    p, r = np.rint(np.log2([factor[1] / factor[0], energy[1] / energy[0]]))
    return Planck(factor[0], int(p), energy[0], int(r))
