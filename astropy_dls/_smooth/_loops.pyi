from .._method.problems.design import Array

def smooth(
    step: Array, push: Array, freedom: Array, prior: Array, y: Array, w: Array
) -> tuple[Array, Array, Array]:
    """Fit a chain of states (level, slope, curvature) to levels ``y`` with weights ``w``.

    Move ``i`` carries the state over ``step[i]`` and adds ``push[i]`` times a Gaussian number of
    variance ``freedom[i]``. ``prior`` has the precisions of the first state about zero.

    Returns, for each node, the state and the size of the next move; the variances of the level and
    of that move; and its share of minus the logarithm of the evidence.
    """

def evaluate(t: Array, nodes: Array, state: Array) -> Array:
    """The curve at sorted places, from the states that `smooth` found."""

def stiffen(
    step: Array,
    push: Array,
    freedoms: Array,
    prior: Array,
    y: Array,
    w: Array,
    held: Array,
    edge: float,
    significant: float,
    above: int,
    below: int,
    widest: Array,
    rounds: int,
) -> tuple[Array, Array, Array]:
    """Fit with each row of ``freedoms`` in turn, starting from what the last one rejected.

    A run of levels, none ``held`` and all beyond ``edge`` sigma on one side, is rejected if its
    peak or its sum is ``significant``, if it has at most ``above`` or ``below`` levels, and if its
    area over its height is at most ``widest``. Each row gets at most ``rounds`` fits.

    Returns, for each row and node, the curve, the cost as in `smooth`, and whether it is rejected.
    """

def cheapest(costs: Array, closed: Array, toll: Array, crossing: float) -> Array:
    """For each node, reading and stiffness, the cost of the cheapest whole way through it.

    From a node to the next, a way pays ``toll`` for each degree of stiffness that it changes, and
    ``crossing`` to go over between two readings, neither of which may be ``closed`` there.
    """

def peel_levels(values: Array, edges: Array, k: float, widest: float) -> Array:
    """The density of least squares for a constant, in each sorted stretch between two edges.

    Returns rows of the level, size and width of the densest subset that is at most ``widest``
    wide and has a fifth of the points; failing that, of the narrowest.
    """
