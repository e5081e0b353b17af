"""The package's own warning and error."""

import threading

from astropy.utils.exceptions import AstropyUserWarning

# warnings.catch_warnings changes global state, so only one thread at a time may be inside it.
CATCHING = threading.RLock()


class DLSWarning(AstropyUserWarning):
    """A result was returned, but there is reason to doubt it."""

    __module__ = "astropy_dls"  # the name under which it is printed and pickled


class UnfittableError(ValueError):
    """These data cannot be fitted. Of many spectra, only this error lets the others go on."""
