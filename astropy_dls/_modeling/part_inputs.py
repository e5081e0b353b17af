"""The inputs as they reach each part of a model, after any shift, redshift or change of unit."""

from collections.abc import Iterator

import numpy as np

from .tree import Inputs, Node


def inputs_of_parts(node: Node, inputs: Inputs) -> Iterator[tuple[Node, Inputs]]:
    """Each leaf, with the inputs that it is given at the present parameters.

    A leaf may be changed as it is yielded, and those behind it then see the change.
    """
    if not node.children:
        yield node, inputs
        return
    (left, right), inputs = node.children, node.convert(inputs)
    n_left = node.model.left.n_inputs
    yield from inputs_of_parts(left, inputs[:n_left])
    if node.model.op == "|":
        inputs = outputs(left, inputs)
    yield from inputs_of_parts(right, inputs[n_left:] if node.model.op == "&" else inputs)


def outputs(node: Node, inputs: Inputs) -> Inputs:
    """What a part hands on to the next, at the present parameters."""
    result = node(inputs, np.array(node.model.parameters))
    return result if isinstance(result, tuple) else (result,)
