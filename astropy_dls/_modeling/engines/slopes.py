"""The derivatives of a model, a term at a time, so that their cost grows only as the terms do."""

from collections.abc import Callable

import numpy as np
from astropy.modeling import functional_models as functional

from ..._core.problems import EPS, Array, differentiate
from ..tree import Inputs, Node

# The formulae that the tests hold against differences. Any other ``fit_deriv`` may be wrong, or be
# inherited by a model that has another ``evaluate``.
FORMULAE = {
    kind.evaluate: kind.fit_deriv
    for kind in (
        functional.Const1D,
        functional.Linear1D,
        functional.Gaussian1D,
        functional.Lorentz1D,
        functional.Moffat1D,
        functional.Gaussian2D,
        functional.Moffat2D,
    )
}


class Terms:
    """A sum of terms. Only the values that are ``moving`` need derivatives.

    ``settle`` turns the values along which they are taken into the model's own.
    """

    def __init__(self, root: Node, moving: Array, settle: Callable[[Array], Array]) -> None:
        self._root, self._settle = root, settle
        self._known, self._others = [], []
        for node, where in root.terms("+-"):
            if moving[where].any():
                formula = node.plain and not node.children and FORMULAE.get(node.model.evaluate)
                if formula:
                    self._known.append((node, where, formula))
                else:
                    self._others.append((node, where, where.start + np.flatnonzero(moving[where])))

    def derivatives(self, inputs: Inputs, values: Array, steps: Array) -> Array:
        """A row for each value. ``steps`` is as in `differentiate`."""
        rows = np.zeros((len(values), len(inputs[0])))
        for node, where, formula in self._known:
            found = formula(*node.convert(inputs), *values[where])
            # The first is the profile for a unit amplitude. A line that has left the data has none.
            if node.model.linear or found[0].max() > EPS:
                rows[where] = found
                if node.gain != 1:
                    rows[where] *= node.gain
        if not np.isfinite(rows.sum()):
            rows[~np.isfinite(rows)] = 0
        for node, where, moving in self._others:
            own = steps[moving]
            term = self._term(inputs, values, node, where, moving)
            rows[moving] = differentiate(term, values[moving], own)
            steps[moving] = own
        return rows

    def _term(
        self, inputs: Inputs, values: Array, node: Node, where: slice, moving: Array
    ) -> Callable[[Array], Array]:
        """The whole model as a function of one term's values, for its rounding is the whole's."""
        rest, trial = np.zeros(len(inputs[0])), values.copy()
        if node is not self._root:
            settled = self._settle(values)
            rest += self._root(inputs, settled) - node(inputs, settled[where])

        def term(own: Array) -> Array:
            trial[moving] = own
            return rest + node(inputs, self._settle(trial)[where])

        return term
