"""The package's network on PyTorch, so that gradients pass through it and through the solve."""

import numpy as np
import torch
from scipy.linalg.lapack import dtbtrs
from torch.nn import functional

from astropy_dls._spline._kernel import whittaker
from astropy_dls._spline.network import ROUNDS, Network

_FINE, _MIDDLE, _COARSE = 48, 56, 80  # channels, at every 2nd, 8th and 32nd cell
_DISTANCES, _OUTPUTS = 19, 42


def first_weights(features):
    shapes = {"input": (_FINE, 4, features)}
    for number in range(ROUNDS):
        layers = {
            "input": (_FINE, 4, _DISTANCES),
            "to_middle": (_MIDDLE, 1, _FINE),
            "to_coarse": (_COARSE, 1, _MIDDLE),
            "whole": (_COARSE, 1, _COARSE),
            "from_coarse": (_MIDDLE, 1, _COARSE),
            "from_middle": (_FINE, 1, _MIDDLE),
            "output": (_OUTPUTS, 1, _FINE),
        }
        for name, width, taps in ("fine", _FINE, 3), ("middle", _MIDDLE, 5), ("coarse", _COARSE, 5):
            for way in "in", "out":
                layers[f"{name}_{way}.a"] = width, taps, width
                layers[f"{name}_{way}.b"] = width, 3, width
        shapes |= {f"round{number}.{name}": shape for name, shape in layers.items()}
    weights = {}
    for name, (out, taps, into) in shapes.items():
        gain = (
            0.05
            if name.endswith("output")
            else 0.3
            if name.endswith(".b") or "from" in name
            else 0.8
        )
        weights[name] = torch.randn(out // 2, taps, into) * gain / (taps * into) ** 0.5
        weights[f"{name}.bias"] = torch.zeros(out // 2)
    return {name: weight.requires_grad_() for name, weight in weights.items()}


class _Solve(torch.autograd.Function):
    """The gradient of a least-squares solution, by the adjoint method."""

    @staticmethod
    def forward(context, start, *terms):
        level, weight, second, third = (term.detach().double().numpy() for term in terms)
        curve, factor = whittaker(start + level, weight, second, third)
        context.kept = start + level, weight, curve, factor.reshape(-1, 4).T
        return torch.from_numpy(curve - start).float()

    @staticmethod
    def backward(context, gradient):
        level, weight, curve, factor = context.kept
        adjoint = dtbtrs(factor, gradient.double().numpy().ravel(), "L", "N", "U")[0] / factor[0]
        adjoint = dtbtrs(factor, adjoint, "L", "T", "U")[0].reshape(curve.shape)
        stiffness = (-np.diff(adjoint, order) * np.diff(curve, order) for order in (2, 3))
        slopes = adjoint * weight, adjoint * (level - curve), *stiffness
        return None, *(torch.from_numpy(slope).float() for slope in slopes)


class Learner(Network):
    xp = torch

    def arranged(self, kernel):
        return kernel

    def convolve(self, name, x, stride=1):
        kernel, bias = self.layers[name]
        if kernel.shape[1] == 1:
            out = functional.linear(x, kernel[:, 0], bias)
            if name.endswith("output") and out.requires_grad:
                out.register_hook(_evened)
            return out
        edge = (kernel.shape[1] - stride) // 2
        return _rows(functional.conv2d(_image(x), _image(kernel), bias, (1, stride), (0, edge)))

    def activate(self, x):
        return functional.silu(x)

    def pool(self, x):
        return _rows(functional.avg_pool2d(_image(x), (1, 8), (1, 4), (0, 2)))

    def solve(self, start, *terms):
        return _Solve.apply(np.asarray(start), *terms)

    def channels_first(self, x):
        return x.permute(2, 0, 1).contiguous()

    def cast(self, x, kind):
        return x.to(kind)

    def constant(self, x):
        return x.detach()


def _evened(gradient):
    """Each spectrum pulls about as hard, or a few rule the batch and gross failures go unheard."""
    sizes = gradient.norm(dim=(1, 2), keepdim=True) / gradient.norm(dim=(1, 2)).median() + 1e-30
    return gradient * (sizes.clamp(0.9, 1.5) / sizes).clamp(max=3)


def _image(x):
    """A view with the channels last in memory, for which PyTorch's convolutions are quickest."""
    return x[:, None].permute(0, 3, 1, 2)


def _rows(image):
    return image.permute(0, 2, 3, 1).squeeze(1)
