"""Give a model the data's units, and find the plain functions that then evaluate it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.physical_models import BlackBody

from ..compat import private
from ..data import Unit, with_unit
from ..tree import Inputs, Node, branch, calling, plain_tree
from .blackbody import blackbody_node
from .labels import Labels, label, labels_of, unlabel

_NONE = u.dimensionless_unscaled


def attach_units(
    model: Model, probe: Inputs, units: tuple[Unit, ...], output: Unit, equivalencies: Any = None
) -> Node:
    """Change a model so that it maps ``units`` to ``output``, and return its tree.

    ``probe`` is a few values of the inputs, on which the model may be tried.
    """
    if output is None and not any(units) and not _has_units(model):
        return plain_tree(model)
    if isinstance(model, CompoundModel) and labels_of(model) is None:
        if model.op in ("+", "-", "*", "/"):
            left, right = _operand_units(model, probe, units, output)
            return branch(
                model,
                attach_units(model.left, probe, units, left, equivalencies),
                attach_units(model.right, probe, units, right, equivalencies),
            )
        if model.op == "|" and model.left.n_outputs == 1 and _has_units(model):
            return _attach_to_chain(model, probe, units, output, equivalencies)

    before = unlabel(model)
    if type(model) is BlackBody:
        return blackbody_node(model, units[0], output)
    stripped = before is not None and before.inputs is not None
    own = before.inputs if before and before.inputs else _input_units(model)
    own, convert = _conversion(model, units, own, equivalencies)
    if convert is not None:
        probe = convert(probe)

    if not stripped and _suit_parameters(model, own, output):
        if _unit_of(model, probe, own, alone=True) == (output or _NONE):
            node = plain_tree(model)
            node = node if node.plain else calling(model, own, output)
            return node if convert is None else replace(node, convert=convert)
        for parameter in private.parameters(model):  # such as a Polynomial1D with a domain
            private.set_unit(parameter, None)

    if _has_units(model):
        _label_output(model, probe, own, output)
        node = calling(model, own, output)
    else:
        gain = 1.0
        if before is not None and (before.output or _NONE).is_equivalent(output or _NONE):
            gain = before.gain * (before.output or _NONE).to(output or _NONE)
        node = plain_tree(model)
        label(model, Labels(own, output, gain))
        node = replace(node, gain=gain) if node.plain else calling(model, own, output)
    return node if convert is None else replace(node, convert=convert)


def _has_units(model: Model) -> bool:
    if labels_of(model) is not None:
        return True
    if isinstance(model, CompoundModel):
        return any(
            _has_units(side) for side in (model.left, model.right) if isinstance(side, Model)
        )
    return (
        any(parameter.unit is not None for parameter in private.parameters(model))
        or bool(model.input_units or model.return_units)
        or any(isinstance(pair, tuple) for pair in getattr(model, "mapping", ()))  # UnitsMapping
    )


def _input_units(model: Model) -> tuple[Unit, ...]:
    try:
        known = model.input_units or {}
    except TypeError:  # astropy divides the units of two parameters, and one has none
        known = {}
    # Sine1D and its kin give a Quantity for a unit.
    return tuple(None if known.get(name) is None else u.Unit(known[name]) for name in model.inputs)


def _unit_of(model: Model, probe: Inputs, units: tuple[Unit, ...], alone: bool = False) -> Unit:
    """The unit in which a model evaluates as it stands; None if it does not, or has no units."""
    if not alone and not _has_units(model):
        return None
    try:
        return getattr(model(*map(with_unit, probe, units)), "unit", _NONE)
    except (u.UnitsError, TypeError):
        return None


def _operand_units(
    model: CompoundModel, probe: Inputs, units: tuple[Unit, ...], output: Unit
) -> tuple[Unit, Unit]:
    """Share the output unit between two operands. In a product, one that has a unit keeps it."""
    if model.op in "+-":
        return output, output
    power = 1 if model.op == "*" else -1
    sides = model.left, model.right
    glows = [any(isinstance(leaf, BlackBody) for leaf in private.leaves(side)) for side in sides]
    left, right = (_unit_of(side, probe, units) or _NONE for side in sides)
    if not glows[0] and (glows[1] or (left != _NONE and right == _NONE)):
        return left, ((output or _NONE) / left) ** power
    return (output, right) if right == _NONE else ((output or _NONE) / right**power, right)


def _attach_to_chain(
    model: CompoundModel, probe: Inputs, units: tuple[Unit, ...], output: Unit, equivalencies: Any
) -> Node:
    if any(isinstance(leaf, BlackBody) for leaf in private.leaves(model.left)):
        between = output
    else:
        between = _unit_of(model.left, probe, units)
        if between is None and _has_units(model.left):
            between = output
        elif between is None:  # a shift or a redshift in front of a model with units
            between = units[0] if len(units) == 1 else _input_units(model.right)[0]
        elif between == _NONE:
            between = None
    left = attach_units(model.left, probe, units, between, equivalencies)
    middle = (left(probe, np.array(model.left.parameters)),)
    return branch(model, left, attach_units(model.right, middle, (between,), output, equivalencies))


def _conversion(
    model: Model, given: tuple[Unit, ...], own: tuple[Unit, ...], equivalencies: Any
) -> tuple[tuple[Unit, ...], Callable[[Inputs], Inputs] | None]:
    """The units in which a model takes its inputs, and the way to them from the data's."""
    own = tuple(unit if wanted is None else wanted for unit, wanted in zip(given, own, strict=True))
    if all((a or _NONE) == (b or _NONE) for a, b in zip(given, own, strict=True)):
        return own, None
    known = dict(getattr(model, "input_units_equivalencies", None) or {})
    if equivalencies:
        named = isinstance(equivalencies, dict)
        known |= equivalencies if named else dict.fromkeys(model.inputs, equivalencies)
        _keep_equivalencies(model, known)
    steps = []
    for name, unit, wanted in zip(model.inputs, given, own, strict=True):
        unit, wanted, rules = unit or _NONE, wanted or _NONE, known.get(name) or []
        if not unit.is_equivalent(wanted, rules):
            raise u.UnitsError(
                f"{_name(model)} takes {name} in '{wanted}', but the data have "
                f"{f'it in {unit}' if unit != _NONE else 'no unit'}; pass a Quantity that can be "
                "converted, or equivalencies="
            )
        steps.append((unit, wanted, rules))
    return own, lambda inputs: tuple(
        unit.to(wanted, array, rules)
        for array, (unit, wanted, rules) in zip(inputs, steps, strict=True)
    )


def _keep_equivalencies(model: Model, known: dict[str, Any]) -> None:
    if not isinstance(model, CompoundModel):
        model.input_units_equivalencies = known
        return
    for name, (leaf, own) in model.inputs_map().items():  # a compound reads those of its parts
        kept = leaf.input_units_equivalencies or {key: [] for key in leaf.inputs}
        leaf.input_units_equivalencies = kept | {own: known.get(name) or []}


def _suit_parameters(model: Model, units: tuple[Unit, ...], output: Unit) -> bool:
    """Put the parameters and their bounds in the units that the data call for, if possible."""
    wanted = private.parameter_units(model, units, output)
    parameters = private.parameters(model)
    if wanted is None or any(
        p.unit is not None and not p.unit.is_equivalent(wanted.get(p.name, _NONE))
        for p in parameters
    ):
        return False
    for parameter in parameters:
        private.convert(parameter, wanted.get(parameter.name, _NONE))
    return True


def _label_output(model: Model, probe: Inputs, units: tuple[Unit, ...], output: Unit) -> None:
    """Make a model that handles its own units give its result in the data's."""
    try:
        result = model(*map(with_unit, probe, units))
    except u.UnitsError as error:
        raise u.UnitsError(
            f"{_name(model)} cannot be evaluated on these data ({error}); give all of its "
            "parameters units that suit the data, or none"
        ) from None
    unit, wanted = getattr(result, "unit", _NONE), output or _NONE
    if not unit.is_equivalent((wanted, _NONE)):
        raise u.UnitsError(
            f"{_name(model)} gives values in '{unit}', but the data call for "
            f"{f'{wanted}' if wanted != _NONE else 'plain numbers'}; convert the one or the other"
        )
    if output is not None or unit != _NONE:
        label(model, Labels(None, output, own=unit))


def _name(model: Model) -> str:
    return model.name or type(model).__name__
