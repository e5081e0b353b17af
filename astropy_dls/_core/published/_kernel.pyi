from ..problems.design import Array

def peel(
    values: Array,
    first: Array | None,
    columns: int,
    target: Array,
    threshold: float,
    factor: float,
    margin: float,
    floor: float,
    ridge: float,
    reach: float,
    smallest: int,
    densest: float,
    early: float,
) -> tuple[Array, Array, float, Array, int]:
    """Remove layers from the least-squares fit of a design to ``target``.

    ``threshold`` is that of the layer under way, and a new layer's is ``factor * width -
    margin``. ``ridge`` is added to the diagonal of the normal matrix. The run ends when

    - fewer than ``smallest`` points are left;
    - fewer are left than ``early`` times the greatest of ``densest`` and any D_2 found, unless
      ``densest`` is negative;
    - the width is down to ``floor``;
    - the coefficients are farther from zero than ``reach`` times the root of the threshold; or
    - rounding errors have grown.

    Returns, for each point, the last subset of this run that held it (-1 if it went with the
    layer under way, -2 if it is still in); a row (size, width, D_2) for each subset; the last
    threshold; the last coefficients; and the number of refits.
    """

def peel_sorted(
    values: Array, factor: float, margin: float, floor: float, smallest: int
) -> tuple[Array, Array]:
    """The layers and rows, as `peel` has them, for a constant fitted to sorted values.

    Here ``margin`` and ``floor`` are shares of the size of the values. A subset within ``floor``
    is the last, and gets a width of zero and no density.
    """
