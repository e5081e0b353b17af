"""What a robust method hands back."""

from dataclasses import dataclass, field

from .design import Array, Design


@dataclass
class Solution:
    """A robust fit, in the terms that all the fitters share."""

    params: Array
    used: Array  # which points the final fit rests on
    residuals: Array  # of all points
    jacobian: Design  # the covariance is error_scale^2 times the inverse of its normal matrix
    sigma: float  # the noise
    error_scale: float
    failure: str = ""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
