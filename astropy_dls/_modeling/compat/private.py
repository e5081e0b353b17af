"""Every use of the non-public names of astropy and of Python, in one place."""

import inspect
from functools import partial
from typing import Any

import numpy as np
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.parameters import Parameter
from astropy.units import MagUnit, UnitBase, UnitsError, dimensionless_unscaled, temperature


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
        wanted = model._parameter_units_for_data_units(
            dict(zip(model.inputs, units, strict=False)), dict.fromkeys(model.outputs, units[-1])
        )
    except UnitsError:  # such as a slope in ABmag per day
        return None
    except AttributeError:  # Polynomial2D asks for all the terms of degree 2, whatever its own
        return None
    magnitudes = [name for name, unit in wanted.items() if isinstance(unit, MagUnit)]
    return wanted if all(getattr(model, name)._mag for name in magnitudes) else None


def set_unit(parameter: Parameter, unit: UnitBase | None) -> None:
    parameter._set_unit(unit, force=True)


def convert(parameter: Parameter, unit: UnitBase) -> None:
    """Put a parameter and its bounds in a unit. Plain numbers are taken to be in it already."""
    old = parameter.unit
    if old is not None and old != unit:
        rules = temperature()
        parameter.value = old.to(unit, parameter.value, rules)
        # Those of the class keep the model defined, as 0 does for a temperature, in any unit.
        default = getattr(type(parameter.model), parameter.name, None)
        if parameter.bounds != getattr(default, "bounds", None):
            ends = [b if b is None else old.to(unit, b, rules) for b in parameter.bounds]
            falling = old.to(unit, 2.0, rules) < old.to(unit, 1.0, rules)  # as magnitudes do
            parameter.bounds = tuple(ends[::-1] if falling else ends)
    set_unit(parameter, None if unit == dimensionless_unscaled else unit)


def in_parallel_fit() -> bool:
    """Whether parallel_fit_dask is the caller. Its arguments are those of any fit in place."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") != "astropy.modeling._fitting_parallel":
        frame = frame.f_back
    return frame is not None


def set_class(model: Model, cls: type) -> None:
    """Change a model's class in place. astropy has no way to give units to an existing model."""
    object.__setattr__(model, "__class__", cls)


def reports_failure(warning: Any) -> bool:
    """Whether an engine's warning says that it did not converge. Only the text tells."""
    text = str(warning.message).lower()
    return any(word in text for word in ("unsuccessful", "converge", "maximum number"))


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


def reduce_to_one(model: Any, values: Any) -> None:
    """Give a model set, or a model whose parameters are maps, one value for each parameter."""
    if len(model) > 1:
        reduce_to_member(model, 0)
        model.parameters = values
    else:
        units = (parameter.unit for parameter in parameters(model))
        given = (v if unit is None else v * unit for v, unit in zip(values, units, strict=True))
        model._reset_parameters(**dict(zip(model.param_names, given, strict=True)))


def stored_infos(fit_info: Any) -> Any:
    """The array of parallel_fit_dask's results, or None. Indexing fails on a subset of fields."""
    return vars(fit_info).get("_fit_info_array") if hasattr(fit_info, "__dict__") else None


def _read_entry(value: Any, model: Any, index: int, attr: str) -> Any:
    return getattr(model, attr)[index]


def _write_entry(value: Any, model: Any, index: int, attr: str) -> Any:
    getattr(model, attr)[index] = value
    return value


def make_picklable(parameter: Any) -> None:
    """A spline's parameter reaches its array through local functions, which pickle refuses."""
    parameter._getter = partial(_read_entry, **parameter._getter.keywords)
    parameter._setter = partial(_write_entry, **parameter._setter.keywords)


def kill_workers(pool: Any) -> None:
    """Stop a ProcessPoolExecutor at once. Python 3.14 has a method of this name for it."""
    for worker in list(pool._processes.values()):
        worker.kill()
    # Otherwise the pool waits for ever for the rest of a result that was half sent.
    pool._result_queue._writer.close()
