"""What a robust method hands back."""

from dataclasses import dataclass, field

from .design import Array, Design


@dataclass
class Solution:
    """A robust fit, in the terms that all the fitters share."""

    params: Array
    used: Array  # which points the final fit rests on
    residuals: Array  # of all points
    jacobian: Design  # of the final fit
    sigma: float  # the noise
    error_scale: float
    failure: str = ""
    notes: list[str] = field(default_factory=list)
    fit_warnings: list[str] = field(default_factory=list)
    spread: Array | float = 1.0  # each point's noise, over sigma
    widening: Array | None = None  # of the errors of the whitened parameters, where it is uneven
    misfits: dict[int, float] = field(default_factory=dict)  # in sigma, by a line's amplitude

    @property
    def root(self) -> Array:
        """The covariance of the parameters is ``root @ root.T``."""
        root = self.jacobian.whitening * self.error_scale
        return root if self.widening is None else root @ self.widening
