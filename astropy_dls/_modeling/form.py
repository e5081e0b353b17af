"""A model bound to coordinates: what stays the same from one set of values to the next."""

from abc import ABC, abstractmethod

import numpy as np
import scipy

from .._core.problems import Array, Design, Engine, LinearProblem, Problem
from .bases import bridge, design_of, unused_values
from .compat import private
from .data import Data
from .tree import Inputs, Node


class Form(ABC):
    """Translates between a model's parameter values and the ones that the method varies."""

    def __init__(self, root: Node) -> None:
        self.root = root
        self.values = np.array(root.model.parameters, dtype=float)
        self.parameters = [p for p in private.parameters(root.model) for _ in range(p.size)]
        self.free = np.array([not (p.fixed or p.tied) for p in self.parameters], dtype=bool)
        self.names = private.free_names(root.model)
        self.varied = self.free & ~unused_values(root)  # less those that must be held
        self.notes: list[str] = []

    @abstractmethod
    def problem(
        self, data: Data, engine: Engine, rows: Array | None = None
    ) -> tuple[Problem, Array]:
        """The problem for data at these coordinates (or at some rows of them), and a start."""

    @abstractmethod
    def expand(self, params: Array) -> Array:
        """All of the model's parameter values."""

    @abstractmethod
    def tangent(self, params: Array) -> Array:
        """The derivatives of the free parameters, a row each, along the varied ones."""

    @abstractmethod
    def curve(self, params: Array) -> Array:
        """The model at all of the coordinates."""

    @abstractmethod
    def slopes(self, params: Array) -> Design:
        """Its derivatives along the varied parameters."""

    def recheck(self, params: Array) -> bool:
        """Whether a short cut proves wrong at these parameters. If so, it is given up."""
        return False

    def complete(self, params: Array, jacobian: Design) -> Array:
        """Choose values for what the fitted points leave open."""
        return params


class LinearForm(Form):
    """A sum of models that are linear in their parameters."""

    def __init__(self, root: Node, inputs: Inputs) -> None:
        super().__init__(root)
        designs, maps = [], []
        for node, where in root.terms("+-"):
            if self.varied[where].any():
                design, to_free = design_of(node, inputs, self.values[where], self.varied[where])
                designs.append(design)
                maps.append(to_free)
        self.design, self._to_free = designs[0], maps[0]
        if len(designs) > 1:
            self.design = Design.from_columns(np.concatenate([d.columns() for d in designs]))
            self._to_free = scipy.linalg.block_diag(*maps)
        rest = np.where(self.varied, 0.0, self.values)
        implicit = any(n.model.sum_of_implicit_terms(*inputs) is not None
                       for n, _ in root.terms("+-") if n.model.linear)  # fmt: skip
        self._offset = root(inputs, rest) if implicit or rest.any() else np.zeros(len(inputs[0]))

    def problem(
        self, data: Data, engine: Engine, rows: Array | None = None
    ) -> tuple[Problem, Array]:
        design, offset = self.design, self._offset
        if rows is not None:
            design, offset = design.take(rows), offset[rows]
        problem = LinearProblem(design, data.values - offset, engine)
        start = np.zeros(design.n_columns)
        return (problem if data.weights is None else problem.weighted(data.weights)), start

    def expand(self, params: Array) -> Array:
        values = self.values.copy()
        values[self.varied] = self._to_free @ params
        return values

    def tangent(self, params: Array) -> Array:
        tangent = np.zeros((len(self.values), len(params)))
        tangent[self.varied] = self._to_free
        return tangent[self.free]

    def curve(self, params: Array) -> Array:
        return self._offset + self.design.dot(params)

    def slopes(self, params: Array) -> Design:
        return self.design

    def complete(self, params: Array, jacobian: Design) -> Array:
        return bridge(jacobian, params)
