"""Model sets, taken apart into members and put together again."""

from typing import Any

import numpy as np
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.physical_models import BlackBody

from .compat import private
from .units.labels import label, labels_of, unlabel

_SHARED = ("domain", "x_domain", "y_domain", "input_units_equivalencies")


def member_model(model: Model, index: int) -> Model:
    member = model.copy()
    private.reduce_to_member(member, index)
    return member


def set_axis(model: Model, measured: Any) -> int:
    axis, shape = int(model.model_set_axis), np.shape(measured)
    if not -len(shape) <= axis < len(shape) or len(shape) < 2 or shape[axis] != len(model):
        raise ValueError(
            f"the model set has {len(model)} members, but the data have shape {shape}; "
            f"give one row of data for each member along axis {axis}"
        )
    return axis % len(shape)


def member_array(array: Any, index: int, axis: int, ndim: int) -> Any:
    """A member's part of an array, or all of it if the members share it."""
    if np.ndim(array) < ndim:
        return array
    array = array if hasattr(array, "shape") else np.asanyarray(array)
    return array[(slice(None),) * axis + (index if array.shape[axis] > 1 else 0,)]


def gather(model: Model, members: list[Model]) -> None:
    """Give a model set the values, units and domains of its fitted members."""
    first = members[0]
    unlabel(model)
    if isinstance(model, CompoundModel):
        gather(model.left, [member.left for member in members])
        if isinstance(model.right, Model):
            gather(model.right, [member.right for member in members])
    else:
        for name in _SHARED:
            if getattr(first, name, None) is not None:
                setattr(model, name, getattr(first, name))
        if isinstance(model, BlackBody):
            private.set_blackbody_unit(model, private.blackbody_unit(first))
        for name in model.param_names:
            parameter, fitted = getattr(model, name), getattr(first, name)
            values = [getattr(member, name).value for member in members]
            parameter.value = np.reshape(values, np.shape(parameter.value))
            parameter.bounds = fitted.bounds
            private.set_unit(parameter, fitted.unit)
    if (labels := labels_of(first)) is not None:
        label(model, labels)
