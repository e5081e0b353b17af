from .design import Array

def basis(x: Array, knots: Array, degree: int) -> tuple[Array, Array]:
    """The B-splines that are not zero at each x, and the first one's number, as in a `Design`.

    The end pieces go on beyond the knots. It is quickest if x is sorted, either way.
    """

def dot(values: Array, first: Array, coefficients: Array) -> Array: ...
def variance(values: Array, first: Array, covariance: Array) -> Array: ...
