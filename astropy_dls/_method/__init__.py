"""The numerical methods, on plain float64 arrays. `dls` joins their steps."""

import sys

from .problems import design, problem
from .published import collection, peel_fast

# Pickles of version 0.1.0 look for these modules directly in this package.
for _module in (collection, design, peel_fast, problem):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module
