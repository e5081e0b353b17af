"""From the true flux to what is recorded. Each function changes ``flux`` and ``sigma`` in place."""

import numpy as np
from scipy.ndimage import gaussian_filter1d


def noise_level(s, flux):
    """Even, from photons, or in proportion; and perhaps worse in stretches and under sky lines."""
    kind = s.pick({"even": 3, "photons": 6, "proportional": 1})
    if kind == "proportional" or s.continuum.min() < 1e-4:
        sigma = np.hypot(flux, 0.05 * s.continuum)
    else:
        sigma = np.sqrt(np.abs(flux) + s.log(0.001, 0.5)) if kind == "photons" else np.ones(s.size)
    if s.chance(0.2):
        sigma *= s.fine(np.exp(s.uniform(0, 0.6) * s.wander(s.log(0.005, 0.15))))
    if s.chance(0.12):  # flux calibration raises the noise where the response dies
        sigma *= 1 + s.log(1, 40) * np.exp(-np.abs(s.t - s.chance(0.5)) / s.log(0.01, 0.12))
    if s.chance(0.12):
        sigma *= 1 + s.comb(s.places(60), s.log(0.3, 4, 60), s.resolution)
    return sigma * s.dimness / s.snr


def noise(s, flux, sigma, smoothed):
    """White, heavy-tailed, resampled, or smoothed over many pixels. A model has none."""
    noise = s.rng.standard_t(s.log(3, 10), s.size) if s.chance(0.08) else s.rng.normal(size=s.size)
    if smoothed or s.chance(0.35):
        width = s.log(2, max(min(s.size / 130, 50), 2.1)) if smoothed else s.log(0.4, 1.8)
        noise = gaussian_filter1d(noise, width)
        noise /= noise.std()
        if smoothed:
            flux[:] = s.continuum + gaussian_filter1d(flux - s.continuum, width)
    flux += sigma * noise * (s.log(1e-5, 0.1) if s.chance(0.04) else 1)


def fixed_pattern(s, flux, sigma):
    """What the flat field leaves: less than the noise, but shared by neighbouring pixels."""
    pattern = gaussian_filter1d(s.rng.normal(size=s.size), s.log(1, min(s.size / 400 + 1.5, 30)))
    flux += s.log(0.1, 0.8) * np.median(sigma / s.continuum) * s.continuum * pattern / pattern.std()


def counts(s, flux, sigma):
    """A few photons a pixel, or far fewer than one, perhaps less a background."""
    gain = max(s.log(0.03, 20), 40 / s.size) / s.continuum.mean()
    dark = s.chance(0.4) * s.log(0.003, 0.5) * (1 + 0.1 * s.t)
    sigma[:] = np.sqrt(gain * flux.clip(0) + dark + 0.01) / gain
    flux[:] = (s.rng.poisson(gain * flux.clip(0) + dark) - dark) / gain


def spikes(s, flux, sigma):
    """Cosmic rays and hot pixels."""
    hit = np.flatnonzero(s.rng.random(s.size) < s.log(3e-4, 0.08))
    tallest = s.log(20, 1000)
    heights = s.log(3, tallest, len(hit)) if s.chance(0.5) else s.uniform(0, tallest, len(hit))
    flux[hit] += sigma[hit] * heights * (s.rng.choice([-1, 1], len(hit)) if s.chance(0.3) else 1)


def swamping(s, flux, sigma):
    """Outliers on one side, so many that they may outnumber the good pixels."""
    hit = np.flatnonzero(s.rng.random(s.size) < s.uniform(0.15, 0.72))
    heights = s.uniform(s.uniform(2, 7), s.log(20, 150), len(hit))
    flux[hit] += sigma[hit] * heights * (1 if s.chance(0.8) else -1)


def dropouts(s, flux, sigma):
    """Dead pixels, scattered or in a run."""
    if s.chance(0.6):
        flux[s.rng.random(s.size) < s.log(3e-4, 0.3)] = 0
    else:
        flux[np.abs(s.t - s.rng.random()) < s.log(0.0005, 0.012)] *= s.uniform(0, 0.3)


def bad_end(s, flux, sigma):
    """The last few pixels are often nonsense."""
    inwards = np.abs(s.t - s.chance(0.5)) / s.log(0.001, 0.012)
    wild = s.rng.normal() + s.chance(0.5) * s.rng.normal(size=s.size)
    flux += s.continuum * s.log(0.1, 5) * wild * np.exp(-(np.minimum(inwards, 6) ** 2))


def bad_stretch(s, flux, sigma):
    """Badly subtracted sky or scattered light, with given errors that say so."""
    z = (s.t - s.rng.random()) / s.log(0.01, 0.2)
    height, inside = s.log(0.5, 30), np.abs(z) < 1
    flux += s.sign() * height * sigma * np.cos(np.pi * z / 2) ** 2 * inside
    sigma[inside] *= 3 + height * s.log(1, 30)


def masks(s, flux, sigma):
    """Flagged pixels, and regions that the user has left out."""
    if s.chance(0.5):
        s.usable &= s.rng.random(s.size) > s.log(0.001, 0.6)
    else:
        for place in s.rng.random(s.count(1, 6)):
            s.usable &= np.abs(s.t - place) > s.log(0.002, 0.07)
