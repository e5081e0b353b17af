"""A spectrum while it is being simulated, and the random numbers that it is made from."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

_COARSE = 2048  # smooth things are worked out at no more places than this


class Scene:
    """Places and widths are shares of the range, from the blue end.

    The flux is continuum * exp(-depth) * (1 + glow). ``scale`` is the user's, if one is given. It
    says what is continuum and what is a feature.
    """

    def __init__(self, rng, size):
        self.rng, self.uniform, self.size = rng, rng.uniform, size
        self.t = np.linspace(0, 1, size)
        self.grid = np.linspace(0, 1, min(size, _COARSE))
        self.continuum = np.ones(size)
        self.depth, self.glow = np.zeros((2, size))
        self.usable = np.ones(size, dtype=bool)
        self.breaks = []
        self.scale = None
        self.told = self.chance(0.35)  # the user names the side of the lines, if they have one
        self.resolution = self.log(0.7, 3.5) / size  # the sigma of an unresolved line
        self.snr = 100.0
        # Calibration hides a response that falls to the blue, but not its noise.
        falling = self.uniform(0, 2) * (1 - self.t) ** self.log(1, 4)
        self.dimness = np.exp(self.chance(0.25) * falling)
        self.flaws = None  # of the detector, if they are not left to chance
        self.smoothed = self.baseline = False  # likewise: smoothed data, and data about zero
        self.counted = self.disowned = False  # likewise: a few photons, and a bad stretch
        self.clear = None  # places that the user would pick as anchors

    def chance(self, probability):
        return self.rng.random() < probability

    def log(self, low, high, count=None):
        """Uniform in the logarithm."""
        return np.exp(self.uniform(np.log(low), np.log(high), count))

    def count(self, low, high):
        return int(self.log(low, high + 1))

    def sign(self):
        return 1 if self.chance(0.5) else -1

    def pick(self, odds):
        """One of the keys of a dictionary, by its value."""
        shares = np.array(list(odds.values()), float)
        return list(odds)[self.rng.choice(len(odds), p=shares / shares.sum())]

    def fine(self, values):
        """From the coarse grid to the pixels."""
        return values if len(values) == self.size else np.interp(self.t, self.grid, values)

    def wander(self, length, smoothness=None, shortest=0.0):
        """A Matérn process of unit scatter on the coarse grid, without the shortest periods."""
        size = len(self.grid)
        padded = next_fast_len(2 * size, real=True)
        waves = np.arange(1, padded // 2 + 1) * size / padded
        power = (1 + (2 * np.pi * waves * length) ** 2) ** -(smoothness or self.uniform(1.5, 4))
        power[1:] *= waves[1:] * shortest < 1
        phases = self.rng.normal(size=(len(waves), 2)) @ [1, 1j]
        curve = irfft(np.append(0, power * phases), padded)[:size]
        return (curve - curve.mean()) / curve.std()

    def places(self, count):
        """Random places, which may crowd in stretches and towards the blue."""
        logs = self.uniform(0, 0.8) * self.wander(self.log(0.005, 0.15), 1.0)
        share = np.exp(logs - self.uniform(0, 4) * self.chance(0.65) * self.grid).cumsum()
        return np.interp(np.sort(self.rng.random(count)), share / share[-1], self.grid)

    def comb(self, places, heights, width, damped=0.0):
        """Many Gaussian lines of one sigma, with a share in Lorentzian wings."""
        padded, width = next_fast_len(int(1.15 * self.size) + 2, real=True), width * self.size
        width, inside = max(width, 0.6), (places >= 0) & (places < 1)
        left, part = np.divmod(places[inside] * (self.size - 1), 1)
        left, heights = left.astype(int), np.broadcast_to(heights, places.shape)[inside]
        spikes = np.bincount(left, heights * (1 - part), padded)
        spikes = spikes + np.bincount(left + 1, heights * part, padded)
        waves = 2 * np.pi * width * np.arange(padded // 2 + 1) / padded
        kernel = np.exp(-np.minimum(waves**2 / 2, 50))
        if damped:
            kernel *= 1 - damped + damped * np.exp(-np.minimum(1.5 * waves, 50))
        return np.maximum(2.5 * width * irfft(rfft(spikes) * kernel, padded)[: self.size], 0)

    def shape(self, odds=None):
        """A random profile of unit height and unit half width, as a function."""
        kind = self.pick(odds or {"gauss": 3, "two": 2, "voigt": 2, "stark": 1, "cusp": 1})
        mix, wider, power = self.uniform(0.15, 0.9), self.uniform(1.5, 3), self.uniform(0.7, 1.4)
        skew, edge = self.log(0.6, 1.6) if self.chance(0.2) else 1, self.uniform(3, 14)

        def profile(z):
            z = np.abs(np.where(z > 0, z * skew, z))
            bell = np.exp(-0.69 * np.minimum(z, 8) ** 2)
            if kind == "two":
                return (1 - mix / 2) * bell + mix / 2 * np.exp(
                    -0.69 * np.minimum(z / wider, 8) ** 2
                )
            if kind == "voigt":
                return (1 - mix) * bell + mix / (1 + z * z)
            if kind == "stark":  # a core, and wings that fall as the power -5/2
                return (1 - mix) / (1 + (3 * z) ** 2) + mix / (1 + 0.6 * z * z) ** 1.25
            if kind == "cusp":
                return np.exp(-0.69 * np.minimum(z, 50) ** power)
            if kind == "box":  # a rotating disc, a wind or a transit
                return (1 + (mix - 0.4) * np.minimum(z, 1) ** 2) / (1 + np.minimum(z, 9) ** edge)
            return bell

        return profile

    def add(self, places, heights, halves, shape):
        """Resolved lines: positive heights emit. Any that outspans the scale is continuum."""
        parts = np.zeros((3, len(self.grid)))
        for place, height, half in np.broadcast(places, heights, halves):
            half = max(half, 0.8 / len(self.grid))
            wide = self.scale is not None and 2 * half > self.scale
            if wide:
                half = max(half, 0.9 * self.scale)
                parts[2] += height * np.exp(
                    -0.69 * np.minimum(((self.grid - place) / half) ** 2, 64)
                )
            else:
                parts[int(height > 0)] += abs(height) * shape((self.grid - place) / half)
        self.depth += self.fine(parts[0])
        self.glow += self.fine(parts[1])
        self.continuum *= self.fine(np.exp(np.arcsinh(parts[2])))
