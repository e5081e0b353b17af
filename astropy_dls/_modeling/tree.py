"""A model as a tree of functions of plain arrays, free of astropy's overhead on each call."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from astropy import units as u
from astropy.modeling.core import CompoundModel, Model
from astropy.modeling.spline import Spline1D

from .._core.problems import Array
from .compat import private
from .data import Unit, with_unit
from .flat_ends import spline_input

Inputs = tuple[Array, ...]
Function = Callable[[Inputs, Array], Any]  # of the inputs and the model's own parameters

ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}


def _same(inputs: Inputs) -> Inputs:
    return inputs


@dataclass(frozen=True)
class Node:
    """A model, or a part of one. ``function`` works on converted inputs, before the gain."""

    model: Model
    function: Function
    size: int  # the number of parameter values
    children: tuple["Node", ...] = ()
    convert: Callable[[Inputs], Inputs] = _same
    gain: float = 1.0
    plain: bool = True  # the model's own methods work on the converted inputs

    def __call__(self, inputs: Inputs, values: Array) -> Any:
        result = self.function(self.convert(inputs), values)
        return result if self.gain == 1 else self.gain * result

    def terms(self, operators: Any, start: int = 0) -> Iterator[tuple["Node", slice]]:
        """The parts joined by these operators, each with its place among the parameters.

        A part that is subtracted has a negative gain.
        """
        whole = self.convert is not _same or self.gain != 1
        if whole or not self.children or self.model.op not in operators:
            yield self, slice(start, start + self.size)
            return
        left, right = self.children
        yield from left.terms(operators, start)
        for node, where in right.terms(operators, start + left.size):
            yield (replace(node, gain=-node.gain) if self.model.op == "-" else node), where


def branch(model: CompoundModel, left: Node, right: Node) -> Node:
    split, n_left, op = left.size, model.left.n_inputs, model.op

    def function(inputs: Inputs, values: Array) -> Any:
        first = left(inputs[:n_left], values[:split])
        if op == "|":
            return right(_tuple(first), values[split:])
        if op == "&":
            return _tuple(first) + _tuple(right(inputs[n_left:], values[split:]))
        second = right(inputs, values[split:])
        if isinstance(first, tuple):
            return tuple(map(ARITHMETIC[op], first, second))
        return ARITHMETIC[op](first, second)

    return Node(model, function, left.size + right.size, (left, right))


def _tuple(outputs: Any) -> Inputs:
    return outputs if isinstance(outputs, tuple) else (outputs,)


def plain_tree(model: Model) -> Node:
    """The tree of a model whose parameters suit plain numbers."""
    if isinstance(model, CompoundModel):
        if model.op in (*ARITHMETIC, "|", "&"):
            return branch(model, plain_tree(model.left), plain_tree(model.right))
    elif isinstance(model, Spline1D):
        n_knots, degree = len(model.t), model.degree

        def spline(inputs: Inputs, values: Array) -> Array:
            curve = scipy.interpolate.BSpline(values[:n_knots], values[n_knots:], degree)
            return curve(spline_input(model, inputs[0]))

        return Node(model, spline, len(model.param_names))
    elif private.evaluates_plainly(model):

        def function(inputs: Inputs, values: Array) -> Any:
            return model.evaluate(*inputs, *values[:, None])

        return Node(model, function, len(model.param_names))
    return calling(model, (None,) * model.n_inputs, None)


def calling(model: Model, units: tuple[Unit, ...], output: Unit) -> Node:
    """A node that calls the model in the ordinary way: slow, but right for any model."""

    def function(inputs: Inputs, values: Array) -> Any:
        if len(values):
            model.parameters = values
        result = model(*map(with_unit, inputs, units))
        if isinstance(result, u.Quantity):
            return result.to_value(u.dimensionless_unscaled if output is None else output)
        return result

    return Node(model, function, int(np.size(model.parameters)), plain=False)


def inputs_of_parts(node: Node, inputs: Inputs) -> Iterator[tuple[Node, Inputs]]:
    """Each leaf, with the inputs as they reach it, after any shift, redshift or change of unit.

    A leaf may be changed as it is yielded, and those behind it then see the change.
    """
    if not node.children:
        yield node, inputs
        return
    (left, right), inputs = node.children, node.convert(inputs)
    n_left = node.model.left.n_inputs
    yield from inputs_of_parts(left, inputs[:n_left])
    if node.model.op == "|":
        inputs = _tuple(left(inputs, np.array(left.model.parameters)))
    yield from inputs_of_parts(right, inputs[n_left:] if node.model.op == "&" else inputs)
