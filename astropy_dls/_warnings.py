"""The package's own warning and error."""

from astropy.utils.exceptions import AstropyUserWarning


class DLSWarning(AstropyUserWarning):
    """A result was returned, but there is reason to doubt it."""


class UnfittableError(ValueError):
    """These data cannot be fitted. Of many spectra, only this error lets the others go on."""
