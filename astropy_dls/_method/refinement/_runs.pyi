from ..problems.design import Array

def flag(z: Array, cut: float, above: float, below: float, variances: Array) -> Array:
    """Flag the points beyond ``cut``, then the bins of 1, 2, 4... points that stand out.

    A bin stands out if the unflagged points in it and its two neighbours sum to more than
    ``above``, or less than minus ``below``, standard deviations. ``variances`` has the variance
    of such a sum, per point, for each size of bin. Bins of more than one point are tested only
    where half of the points are unflagged: elsewhere they would test the fit, not find features.
    """

def narrow(
    gaps: Array, totals: Array, share: float, most: float, out: Array
) -> tuple[int, float, float, float]:
    """Widen each run on both sides by a share of its length, but by ``most`` points at most.

    ``gaps`` has the start and end of each stretch between runs, from 0 to the last point, and
    ``out`` gets the narrowed ones. ``totals`` is the cumulative sum of the residuals, from 0.

    Returns the count and the sum of the residuals left in the gaps; the sum of those in the
    margins, each times the sign of its run; and the sum of those signs.
    """
