from ..problems.design import Array

def flag(z: Array, cut: float, above: float, below: float, variances: Array) -> Array:
    """Flag the points beyond ``cut``, then the bins of 1, 2, 4... points that stand out.

    A bin stands out if the unflagged points in it and its two neighbours sum to more than
    ``above``, or less than minus ``below``, standard deviations. ``variances`` has the variance
    of such a sum, per point, for each size of bin. Bins of more than one point are tested only
    where half of the points are unflagged: elsewhere they would test the fit, not find features.
    """

def without_wings(
    z: Array,
    flags: Array,
    cut: float,
    shares: Array,
    widest: float,
    spared: float,
    first_ring: float,
    next_ring: float,
) -> Array:
    """Which points are in no flagged run, once all the runs are widened in proportion.

    Each of ``shares`` of a run's length is tried in turn, up to ``widest`` points, for as long as
    ``spared`` points are left and the ring beyond the share two before it is still raised. That
    takes a sum of residuals, clipped at ``cut``, of ``first_ring`` and then ``next_ring`` times
    the root of their number.
    """

def lagged(z: Array, kept: Array, lag: int) -> tuple[float, int]:
    """The correlation of the kept points that are ``lag`` apart, and the number of such pairs."""
