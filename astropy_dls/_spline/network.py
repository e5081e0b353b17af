"""The network that weighs the levels and sets the stiffness, in rounds with the solve.

Each round is a one-dimensional U-Net (Ronneberger et al. 2015) on the levels' distances from the
last curve. It never draws the curve: `whittaker` does. Half of its channels are the mirror images
of the other half, so a reversed spectrum gets the reversed answer.

Arrays are (spectra, cells, channels). ``training/`` runs this same code on PyTorch, by overriding
the few methods that are not common to the two libraries.
"""

from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from ._kernel import silu, whittaker
from .cells import BOTTOM, LOWER, MEDIAN, TOP, UPPER, Cells, squash
from .series import add_polynomials

ROUNDS = 3


class Round(NamedTuple):
    """The state after a round. Fluxes are relative to the cells' ``start``."""

    hidden: Any
    curve: Any
    level: Any
    weight: Any
    second: Any = None  # the stiffness, on second differences
    third: Any = None
    error: Any = None  # the logarithm of the curve's mean absolute error
    jump: Any = None  # the log odds that the cell is beside a break
    wavy: Any = None  # how much fine structure the curve has; asking for it speeds up training
    blend: Any = None  # the level before it was shifted


class Network:
    xp: Any = np

    def __init__(self, weights: dict[str, Any]) -> None:
        """Each layer has a kernel (out / 2, taps, in) and a bias; its mirror image is added."""
        self.layers = {}
        for name in (name for name in weights if not name.endswith(".bias")):
            kernel, bias = weights[name], weights[f"{name}.bias"]
            mirror = self.xp.flip(kernel, (1,))
            if not name.endswith("input"):  # inputs are their own mirror images
                mirror = self.xp.roll(mirror, kernel.shape[2] // 2, 2)
            kernel, bias = map(self.xp.concatenate, ([kernel, mirror], [bias, bias]))
            self.layers[name] = self.arranged(kernel), bias

    def arranged(self, kernel: Any) -> Any:
        """As `convolve` wants it: a row for each tap and input."""
        return np.ascontiguousarray(kernel.reshape(len(kernel), -1).T)

    def convolve(self, name: str, x: Any, stride: int = 1) -> Any:
        kernel, bias = self.layers[name]
        count, size, channels = x.shape
        if (taps := len(kernel) // channels) > 1:
            edge = (taps - stride) // 2
            padded = np.zeros((count, size + 2 * edge, channels), np.float32)
            padded[:, edge:-edge] = x
            steps = padded.strides[0], stride * padded.strides[1], padded.itemsize
            x = np.ndarray((count, size // stride, taps * channels), np.float32, padded, 0, steps)
        out = np.ascontiguousarray(x) @ kernel
        out += bias
        return out

    def activate(self, x: Any) -> Any:
        return silu(x.ravel()).reshape(x.shape)

    def pool(self, x: Any) -> Any:
        """Means of eight at every fourth place. They overlap, so that a shift changes little."""
        pairs = np.zeros((len(x), x.shape[1] // 2 + 2, x.shape[2]), np.float32)
        pairs[:, 1:-1] = x[:, ::2] + x[:, 1::2]
        fours = pairs[:, ::2] + pairs[:, 1::2]
        return (fours[:, 1:] + fours[:, :-1]) / 8

    def solve(self, start: Any, *terms: Any) -> Any:
        level, *rest = (np.asarray(term, float) for term in terms)
        return whittaker(start + level, *rest)[0] - start

    def channels_first(self, x: Any) -> Any:
        return x.transpose(2, 0, 1).copy()

    def cast(self, x: Any, kind: Any) -> Any:
        return x.astype(kind, copy=False)

    def constant(self, x: Any) -> Any:
        """The value, with no gradient to be taken through it."""
        return x

    def begin(self, cells: Cells) -> Round:
        hidden = self.convolve("input", cells.features, 2)
        return Round(hidden, 0 * cells.error, cells.levels[..., MEDIAN], cells.prior)

    def advance(self, number: int, cells: Cells, last: Round, breaks: Any) -> Round:
        """One round. ``breaks`` is 1 at those of the cells' edges where the curve may jump."""
        xp, name = self.xp, f"round{number}"
        seen = self.convolve(f"{name}.input", self._distances(cells, last, breaks), 2)
        hidden = self._unet(name, last.hidden + seen)
        out = self.convolve(f"{name}.output", self.activate(hidden))
        out = out.reshape(len(out), 2 * out.shape[1], -1)  # a channel and its mirror: two cells
        out, levels = self.channels_first(out), self.channels_first(cells.levels)
        shift, trust, second, third, error, jump, wavy, near = out[9:17]

        apart = ((levels - self.constant(last.curve)) / cells.error).clip(-1e8, 1e8) ** 2
        blend = xp.exp(12 * xp.tanh(out[:9] / 4)) / (1 + apart * xp.exp(12 * xp.tanh(near / 4) - 4))
        blend = (blend * levels).sum(0) / blend.sum(0)
        level = blend + 0.3 * cells.scatter * xp.sinh(5 * xp.tanh(shift / 5))
        weight = cells.prior * 50 / (1 + xp.exp(2 - 24 * xp.tanh(trust / 8))) + 1e-9
        total = weight + cells.known
        level = (weight * level + cells.known * cells.known_level) / total
        joined = 1 - breaks[:, 1:-1]
        joined = joined[:, 1:] * joined[:, :-1]
        second = xp.exp(5 + 19 * xp.tanh(second[:, 1:-1] / 4)) * joined
        third = xp.exp(12 + 22 * xp.tanh((third[:, 1:-2] + third[:, 2:-1]) / 7))
        third = third * joined[:, 1:] * joined[:, :-1]
        curve = self.solve(cells.start, level, total, second, third)
        if number:  # A polynomial would not heed the user's controls, or a break.
            allowed = (cells.free > 0) & (breaks.sum(1) + cells.known.sum(1) == 0)
            terms = cells.start + curve, cells.start + level, total, out[17:].mean(2).T
            mixed = add_polynomials(xp, allowed, *(self.cast(a, xp.float64) for a in terms))
            curve = self.cast(mixed - cells.start, curve.dtype)
        usual = xp.log(cells.scatter / cells.error).mean(1)[:, None]
        error = xp.log(cells.error) + usual / 2 + 2 * error
        return Round(hidden, curve, level, total, second, third, error, 4 * jump - 6, wavy, blend)

    def _distances(self, cells: Cells, last: Round, breaks: Any) -> Any:
        xp, full = self.xp, cells.prior > 0
        curve, level, weight = map(self.constant, (last.curve, last.level, last.weight))
        weight = weight / weight.mean(1)[:, None]
        ones = xp.ones_like(curve)[:, 2:]
        missed = (  # what looser curves would add
            self.solve(0, level - curve, weight + 1e-4, k * ones, 0 * ones[:, 1:])
            for k in (10, 2e3)
        )
        away = [cells.levels[..., i] - curve for i in (MEDIAN, UPPER, LOWER, TOP, BOTTOM)]
        noise, percent = 1 / cells.error, 30 / cells.unit
        distances = [
            *(r * scale for r in away for scale in (noise, percent)),
            away[0] / cells.scatter,
            (level - curve) * noise,
            *(gain * r * noise for gain, r in zip((2, 5), missed, strict=True)),
            (cells.known_level - curve) / cells.scatter * (cells.known > 0),
        ]
        channels = [*(d * full for d in distances), curve * percent, 3 * weight]
        channels += [20 * (breaks[:, 1:] + breaks[:, :-1]), cells.known]
        return 0.6 * squash(self.cast(xp.stack(channels, 1), xp.float32), xp).swapaxes(1, 2)

    def _unet(self, name: str, fine: Any) -> Any:
        def block(x: Any, part: str) -> Any:
            inner = self.convolve(f"{name}.{part}.a", self.activate(x))
            return x + self.convolve(f"{name}.{part}.b", self.activate(inner))

        def lifted(x: Any, coarser: Any, part: str) -> Any:
            count, size, channels = x.shape
            more = self.convolve(f"{name}.{part}", coarser)[:, :, None]
            return (x.reshape(count, more.shape[1], -1, channels) + more).reshape(count, size, -1)

        fine = block(fine, "fine_in")
        middle = block(self.convolve(f"{name}.to_middle", self.pool(fine)), "middle_in")
        coarse = block(self.convolve(f"{name}.to_coarse", self.pool(middle)), "coarse_in")
        coarse = lifted(coarse, self.activate(coarse).mean(1)[:, None], "whole")
        middle = block(lifted(middle, block(coarse, "coarse_out"), "from_coarse"), "middle_out")
        return block(lifted(fine, middle, "from_middle"), "fine_out")


@cache
def trained() -> Network:
    """The network with the package's weights, which ``training/`` makes."""
    with (files(__package__) / "weights.npz").open("rb") as file, np.load(file) as stored:
        return Network({name: stored[name].astype(np.float32) for name in stored})
