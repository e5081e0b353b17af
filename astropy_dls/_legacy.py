"""Where the pickles of earlier releases look for what has since moved."""

import sys

from ._spline import bspline, doubt, grid

for _name, _module in {"": grid, ".spline": bspline, ".doubt": doubt, ".points": grid}.items():
    sys.modules[f"{__package__}._smooth{_name}"] = _module
