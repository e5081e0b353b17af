"""Units for models that astropy cannot give any, such as Chebyshev1D.

A labelled model is an instance of a subclass of its own class. It keeps its parameter names,
attributes and ties, which `~astropy.modeling.Model.coerce_units` would not.
"""

from functools import cache
from typing import Any, NamedTuple

from astropy import units as u
from astropy.modeling.core import Model
from astropy.modeling.spline import Spline1D

from ..._pickles import HOMES, find, reduced, stored
from ..compat import private
from ..data import Unit, difference_unit
from . import labelled_classes


@stored
class Labels(NamedTuple):
    inputs: tuple[Unit, ...] | None  # inputs become plain numbers in these; None leaves them
    output: Unit
    gain: float = 1.0  # from the model's own numbers to `output`
    own: Unit = None  # of the model's own result, if it handles units itself
    lenient: bool = False  # plain numbers may go in, and plain numbers then come out

    def derived(self, order: int) -> "Labels":
        """Those of a derivative, or of an integral if the order is negative."""
        per = self.inputs[0] if self.inputs else None
        if order == 0 or (per is None and self.output is None):
            return self
        return self._replace(
            output=(difference_unit(self.output) or u.one) / (per or u.one) ** order
        )


class _Labelled:
    _labels: Labels | None = None
    _plain_class: type
    inputs: tuple[str, ...]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        plain_call = super().__call__  # type: ignore[misc]
        if self._labels is None:
            return plain_call(*args, **kwargs)
        units, output, gain, _, lenient = self._labels.derived(kwargs.get("nu") or 0)
        args += tuple(kwargs.pop(name) for name in self.inputs[len(args) :] if name in kwargs)
        if lenient and not any(hasattr(value, "unit") for value in args):
            output = None
        elif units is not None:
            known = kwargs.get("equivalencies") or getattr(self, "input_units_equivalencies", None)
            args = tuple(
                _number(value, unit, name, known.get(name) if isinstance(known, dict) else known)
                for value, unit, name in zip(args, units, self.inputs, strict=True)
            )
        result = plain_call(*args, **kwargs)
        if isinstance(result, u.Quantity):
            targets = (t for t in (output, u.one) if t is not None and result.unit.is_equivalent(t))
            result = result.to_value(next(targets, None))
        result = gain * result
        return result if output is None else u.Quantity(result, output, subok=True)

    @property
    def input_units(self) -> dict[str, u.UnitBase] | None:
        if self._labels is None or self._labels.inputs is None:
            return super().input_units  # type: ignore[misc]
        pairs = zip(self.inputs, self._labels.inputs, strict=True)
        return {name: unit for name, unit in pairs if unit is not None} or None

    @property
    def input_units_allow_dimensionless(self) -> dict[str, bool]:
        return dict.fromkeys(self.inputs, True)  # the plain class is called with plain numbers

    def __reduce_ex__(self, protocol: Any) -> Any:
        plain = self._plain_class
        ours = plain.__name__ in HOMES and find(plain.__name__) is plain
        args = plain.__name__ if ours else plain, self._labels
        return reduced("labelled_model", args, self.__getstate__())


class _LabelledSpline(_Labelled):
    def _create_parameter(self, name: str, *args: Any, **kwargs: Any) -> None:
        super()._create_parameter(name, *args, **kwargs)  # type: ignore[misc]
        private.make_picklable(self.__dict__[name])  # a compound model pickles them one by one

    def derivative(self, nu: int = 1) -> Spline1D:
        return self._with_labels(super().derivative(nu), nu)  # type: ignore[misc]

    def antiderivative(self, nu: int = 1) -> Spline1D:
        return self._with_labels(super().antiderivative(nu), -nu)  # type: ignore[misc]

    def _with_labels(self, spline: Spline1D, order: int) -> Spline1D:
        if self._labels is not None:
            label(spline, self._labels.derived(order)._replace(lenient=True))
        return spline


def _number(value: Any, unit: Unit, name: str, equivalencies: Any) -> Any:
    if unit is None:
        return value
    try:
        return u.Quantity(value, subok=True).to_value(unit, equivalencies or [])
    except u.UnitsError:
        raise u.UnitsError(
            f"this model was fitted with {name} in '{unit}'; pass a Quantity convertible to that"
        ) from None


@cache
def _labelled_class(plain: Any) -> type:
    members = {"_plain_class": plain, "__module__": __name__, "__call__": _Labelled.__call__}
    mixin = _LabelledSpline if issubclass(plain, Spline1D) else _Labelled
    labelled = type(plain.__name__, (mixin, plain), members)
    if plain.__module__.startswith("astropy."):
        setattr(labelled_classes, plain.__name__, labelled)
    return labelled


def labelled_model(plain: type | str, labels: Labels) -> Any:
    """An empty one, for pickle to fill. This package's own classes are given by name."""
    model: Any = object.__new__(_labelled_class(find(plain) if isinstance(plain, str) else plain))
    model.__dict__["_labels"] = labels
    return model


def label(model: Model, labels: Labels) -> None:
    private.set_class(model, _labelled_class(model.__class__))
    for name in model.param_names if isinstance(model, Spline1D) else ():
        private.make_picklable(model.__dict__[name])
    model.__dict__["_labels"] = labels


def labels_of(model: Model) -> Labels | None:
    return model.__dict__.get("_labels")


def unlabel(model: Model) -> Labels | None:
    """Return a model to its own class, and give back the labels that it had."""
    if isinstance(model, _Labelled):
        private.set_class(model, model._plain_class)
    return model.__dict__.pop("_labels", None)
