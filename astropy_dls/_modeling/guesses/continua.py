"""The power laws and black bodies in a model, and the shapes that they can take."""

from dataclasses import dataclass

import numpy as np
from astropy.modeling.core import Model
from astropy.modeling.physical_models import BlackBody
from astropy.modeling.powerlaws import ExponentialCutoffPowerLaw1D, LogParabola1D, PowerLaw1D

from ..._core.problems import Array
from ..compat import private
from ..tree import Inputs, Node, inputs_of_parts
from ..units.blackbody import Planck

# In these a change of x_0 can be undone by the other parameters.
POWER_LAWS = (PowerLaw1D, ExponentialCutoffPowerLaw1D, LogParabola1D)
KINDS = (*POWER_LAWS, BlackBody)
_USUAL, _STEEPEST = 4.0, 12.0  # indices: where a search starts, and where a power law has run off
# In units of h nu / k. Colder than at the lowest frequency, a black body is a spike at that end;
# hotter than at the highest, it is a power law to within a percent.
_COLDEST, _HOTTEST = 1 / 40, 50.0


@dataclass(frozen=True)
class Continuum:
    """A component whose shape has one main parameter: an index, or a temperature.

    A search varies ``theta``, which is that index or the logarithm of that temperature.
    """

    model: Model
    own: Array  # the places, among the varied parameters, of all of its own
    shape: int  # that of the index or the temperature
    amplitude: int | None  # that of its amplitude, if it is varied
    axis: Array  # at each point ln x, or for a black body h nu / k

    @property
    def thermal(self) -> bool:
        return isinstance(self.model, BlackBody)

    def theta(self, value: Array) -> Array:
        return np.log(np.maximum(value, 0)) if self.thermal else value

    def value(self, theta: Array) -> Array:
        return np.exp(theta) if self.thermal else theta

    @property
    def usual(self) -> Array:
        """The range of thetas from which to start: a peak in the data, or not far outside."""
        if self.thermal:
            return np.log([self.axis.min() / 8, self.axis.max()])
        return np.array([-_USUAL, _USUAL])

    @property
    def limits(self) -> Array:
        """The thetas beyond which it has run off."""
        if self.thermal:
            return np.log([_COLDEST * self.axis.min(), _HOTTEST * self.axis.max()])
        return np.array([-_STEEPEST, _STEEPEST])

    def logarithm(self, thetas: Array, rows: Array | slice) -> tuple[Array, Array]:
        """That of the factor which depends on theta, and its derivative; a row for each theta."""
        axis, thetas = self.axis[rows], thetas[:, None]
        if not self.thermal:
            return -thetas * axis, -axis
        energy = axis * np.exp(-thetas)
        share = -np.expm1(-energy)
        return -energy - np.log(share), energy / share


def continua(root: Node, varied: Array, inputs: Inputs) -> list[Continuum]:
    """Those whose shape is varied."""
    if not any(isinstance(leaf, KINDS) for leaf in private.leaves(root.model)):
        return []
    found, end, places = [], 0, np.cumsum(varied) - 1
    for node, seen in inputs_of_parts(root, inputs):
        model, start, end = node.model, end, end + node.size
        if isinstance(node.function, Planck):
            names, axis = ("temperature", "scale"), node.function.quantum(node.convert(seen)[0])
        elif isinstance(model, POWER_LAWS):
            names, axis = ("alpha", "amplitude"), np.log(node.convert(seen)[0])
        else:
            continue
        shape, amplitude = (start + model.param_names.index(name) for name in names)
        if varied[shape] and np.isfinite(axis).all():
            own = places[start:end][varied[start:end]]
            scaled = places[amplitude] if varied[amplitude] else None
            found.append(Continuum(model, own, places[shape], scaled, axis))
    return found


def in_a_sum(root: Node, parts: list[Continuum]) -> bool:
    """Whether they have one another to be mistaken for, or a constant or a polynomial."""
    if not root.children or not parts:
        return False
    smooth = (leaf.linear and not all(leaf.fixed.values()) for leaf in private.leaves(root.model))
    return len(parts) > 1 or any(smooth)
