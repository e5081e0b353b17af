"""The package's warning class."""

from astropy.utils.exceptions import AstropyUserWarning


class DLSWarning(AstropyUserWarning):
    """A result was returned, but there is reason to doubt it."""
