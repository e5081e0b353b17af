"""The loss, and the steps that lower it."""

import torch
from torch.nn import functional

from astropy_dls._spline.cells import Cells
from astropy_dls._spline.network import ROUNDS

from .examples import GROUP
from .model import Learner

_SHARES = 0.25, 0.45, 1.0  # of each round in the loss
_STEADY = 0.8  # the cost of a movement that is as large as the error
_VAGUE = 0.03  # A larger error excuses no more movement: a guess must hold still too.


def loss(weights, batch, guided):
    """The loss, and each round's mean logarithm of the RMS relative error.

    It is mostly the logarithm of each spectrum's error, so easy spectra count as much as hard ones.
    A term that grows beyond 2% makes a gross failure cost more than that. ``guided`` scales the
    terms of `_guidance`.
    """
    cells = Cells(*(batch[name] for name in Cells._fields))
    cells = cells._replace(features=cells.features.float())
    network, counted = Learner(weights), batch["counted"]
    unit = torch.hypot(torch.tanh(cells.start + batch["truth"]).float(), cells.unit / 2)
    floor = (0.05 * cells.error / unit).median(1).values  # no use in being better than this
    state, total, errors = network.begin(cells), 0, []
    for number, share in enumerate(_SHARES):
        breaks = batch["found" if number == ROUNDS - 1 else "given"]
        state = network.advance(number, cells, state, breaks)
        off = state.curve - batch["truth"]
        square = (off / unit) ** 2 + floor[:, None] ** 2
        rms, mean = (square * counted).sum(1).sqrt(), (square.sqrt() * counted).sum(1)
        cost = 0.6 * rms.log() + 0.4 * mean.log() + 0.5 * torch.log1p(rms / 0.02)
        # The likelihood of Laplace's distribution, with a tail that a wild error cannot swamp.
        ratio = (off.detach().abs() + 0.02 * cells.error) * torch.exp(-state.error.clamp(-30, 9))
        cost = cost + 0.2 * ((20 * torch.log1p(ratio / 20) + state.error) * counted).sum(1)
        if number == ROUNDS - 2:
            wrong = functional.binary_cross_entropy_with_logits(
                state.jump, batch["jump"], reduction="none"
            )
            cost = cost + 0.5 * torch.log1p(wrong.sum(1) / 4)
        cost = cost + guided * _guidance(state, cells, batch)
        moved = _movement(off / unit, batch, floor) * (1 / rms.detach()[::GROUP] + 1 / _VAGUE)
        total = total + share * (cost.mean() + _STEADY * 3 * torch.log1p(moved / 3).mean())
        errors.append(rms.log().mean().item())
    return total, errors


def _guidance(state, cells, batch):
    """Terms that still have a slope when the curve is so wrong that its own error has none.

    The weight should lie on levels that are right, and where the true curve has fine structure the
    network should know it, and be loose enough to follow it.
    """
    counted, wavy = batch["counted"], batch["wavy"]
    stray = (1 + ((state.blend - batch["truth"]) / cells.error) ** 2).sqrt()
    weight = state.weight * counted * (cells.known == 0) + 1e-12
    strayed = ((weight * stray).sum(1) / weight.sum(1)).log()

    usual = state.weight.detach().clamp(max=100).mean(1, keepdim=True)
    stiff = functional.softplus((state.second[:, 1:] / usual + 1e-9).log() - 6)
    stiff = stiff + functional.softplus((state.third / usual + 1e-9).log() - 9)
    clear = (counted * torch.sigmoid(8 * (wavy - 0.9)) * (stray.detach() < 3))[:, 2:-1]
    return (
        0.35 * strayed
        + 0.1 * (stiff * clear).sum(1)
        + 0.4 * ((state.wavy - wavy).abs() * counted).sum(1)
    )


def _movement(off, batch, floor):
    """The RMS difference between the errors of the first spectrum in each group and its twin's."""
    first, twin, places = off[::GROUP], off[1::GROUP], batch["places"][1::GROUP]
    left = places.long().clamp(0, off.shape[1] - 2)
    there = torch.lerp(first.gather(1, left), first.gather(1, left + 1), places - left)
    return (((there - twin) ** 2 * batch["counted"][1::GROUP]).sum(1) + floor[::GROUP] ** 2).sqrt()


class Optimizer:
    """Muon (Jordan et al. 2024) for the hidden kernels, and Adam for the rest."""

    def __init__(self, weights):
        self.weights, self.groups, rest = weights, {}, []
        for name, weight in weights.items():
            hidden = weight.ndim > 1 and not name.endswith("output")
            (self.groups.setdefault(weight.shape, []) if hidden else rest).append(weight)
        self.momenta = [torch.zeros(len(group), *shape) for shape, group in self.groups.items()]
        self.adam = torch.optim.Adam(rest, betas=(0.9, 0.98), fused=True)

    @torch.no_grad()
    def step(self, pace):
        """``pace`` scales the learning rates."""
        if torch.nn.utils.clip_grad_norm_(self.weights.values(), 1.0, foreach=True).isfinite():
            self.adam.param_groups[0]["lr"] = 1.8e-3 * pace
            self.adam.step()
            for group, momentum in zip(self.groups.values(), self.momenta, strict=True):
                gradient = torch.stack([weight.grad for weight in group])
                momentum.lerp_(gradient, 0.06)
                changes = _orthogonal(gradient.lerp(momentum, 0.94).flatten(2))
                for weight, change in zip(group, changes, strict=True):
                    weight.mul_(1 - 2.5e-4 * pace).sub_(change.view_as(weight), alpha=7e-3 * pace)
        for weight in self.weights.values():
            weight.grad = None


def _orthogonal(matrices):
    """Their singular values are brought near 1, by Newton-Schulz iteration."""
    x = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(
            x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
        )
    return x
