"""Every use of astropy's non-public names, in one place."""

from typing import Any

import numpy as np
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.parameters import Parameter
from astropy.units import UnitBase, UnitsError, dimensionless_unscaled


def leaves(model: Model) -> list[Model]:
    if not isinstance(model, CompoundModel):
        return [model]
    return leaves(model.left) + (leaves(model.right) if isinstance(model.right, Model) else [])


def parameters(model: Model) -> list[Parameter]:
    return [getattr(model, name) for name in model.param_names]


def free_names(model: Model) -> list[str]:
    """The name behind each free value of a model, or of one member of a set."""
    pairs = zip(model.param_names, parameters(model), strict=True)
    return [n for n, p in pairs if not (p.fixed or p.tied) for _ in range(p.size // len(model))]


def parameter_units(
    model: Model, inputs: tuple[UnitBase | None, ...], output: UnitBase | None
) -> dict[str, UnitBase] | None:
    """The units that suit the parameters to the data, if the model knows them."""
    if isinstance(model, CompoundModel) or not model._supports_unit_fitting:
        return None
    units = [dimensionless_unscaled if unit is None else unit for unit in (*inputs, output)]
    try:
        return model._parameter_units_for_data_units(
            dict(zip(model.inputs, units, strict=False)), dict.fromkeys(model.outputs, units[-1])
        )
    except UnitsError:  # such as a slope in ABmag per day
        return None


def set_unit(parameter: Parameter, unit: UnitBase | None) -> None:
    parameter._set_unit(unit, force=True)


def evaluates_plainly(model: Model) -> bool:
    """Whether ``model.evaluate`` takes the parameters as they are shown, one number each."""
    return all(p._setter is None and p.size == 1 for p in parameters(model))


def blackbody_unit(model: Model) -> UnitBase:
    return model._output_units


def set_blackbody_unit(model: Model, unit: UnitBase) -> None:
    model._output_units = unit


def set_covariance(model: Model, covariance: Any, stds: Any) -> None:
    """Bypass the setter of ``cov_matrix``, which fails on parameters that have units."""
    model._cov_matrix, model._stds = covariance, stds


def relink(model: Model) -> None:
    """Let a compound model find its parameters again, after its splines have remade theirs."""
    if isinstance(model, CompoundModel):
        relink(model.left)
        relink(model.right)
        model._parameters = model._leaflist = None
        model.n_left_params = len(model.left.parameters)
        model._map_parameters()


def reduce_to_member(model: Any, index: int) -> None:
    """Turn a model set into one of its members."""
    if isinstance(model, CompoundModel):
        reduce_to_member(model.left, index)
        reduce_to_member(model.right, index)
        model._n_models, model._model_set_axis = 1, False
        relink(model)
    elif isinstance(model, Model):
        axis = model.model_set_axis
        for parameter in parameters(model):
            value = parameter.value
            parameter.value = np.take(value, index, axis).squeeze() if np.ndim(value) else value
        model._n_models, model._model_set_axis = 1, False
        model._param_metrics.clear()
        model._initialize_slices()
