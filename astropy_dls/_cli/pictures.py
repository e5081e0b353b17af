"""The picture of a file's fit."""

from pathlib import Path

import numpy as np

from .._continuum.result import ContinuumResult


def save_picture(result: ContinuumResult, name: str, path: Path) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    if np.ndim(result.converged):
        first = int(result.converged.argmax())
        result, name = result[np.unravel_index(first, result.converged.shape)], f"{name} [{first}]"
    figure = result.plot()
    try:
        figure.suptitle(name.encode(errors="replace").decode(), parse_math=False)
        figure.savefig(path, dpi=120)
    finally:
        pyplot.close(figure)
