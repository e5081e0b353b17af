from .._method.problems.design import Array

def cheapest(
    costs: Array, closed: Array, rows: Array, toll: Array, crossing: float, through: Array
) -> None:
    """For each reading, stiffness and node, lower ``through`` to the cheapest whole way's cost.

    Only the readings in ``rows`` are used.
    From a node to the next, a way pays ``toll`` for each degree of stiffness that it changes, and
    ``crossing`` to go over between two readings, neither of which may be ``closed`` there.
    """

def peel_levels(values: Array, edges: Array, steep: bool, widest: float) -> Array:
    """The density of least squares for a constant, in each sorted stretch between two edges.

    The exponent k is 2.5 if ``steep``, and otherwise 2.

    Returns rows of the level, size and width of the densest subset that is at most ``widest``
    wide and has a fifth of the points; failing that, of the narrowest.
    """
