from .._method.problems.design import Array

def means(values: Array, size: int) -> Array:
    """Along each row, reflected at its ends."""

def medians(values: Array, size: int, level_ends: bool = False) -> Array:
    """The values are reflected at the ends, or go on level. An even window reaches farther back."""
