"""The adapted engines on all points, against NIST's certified values."""

import re

import numpy as np
import pytest
from astropy.modeling import custom_model, models
from helpers import may_warn
from numpy import arctan, cos, exp, pi, sin
from numpy.testing import assert_allclose

from astropy_dls import DLSFitter, MEstimatorFitter

# With so small a removal parameter, the only subset is the whole.
on_all_points = pytest.mark.parametrize(
    "fitter",
    [MEstimatorFitter("ols"), DLSFitter(removal=1e-12, safeguard=False)],
    ids=["ols", "dls"],
)


def read(reference, folder, name, prefix):
    lines = (reference / "data" / folder / f"{name}.dat").read_text().splitlines()
    rows = [
        line.replace("=", "").split()[1:]
        for line in lines[:60]
        if re.match(rf"\s+{prefix}\d+ ", line)
    ]
    y, x = np.loadtxt(lines[60:]).T
    return x, y, np.array(rows, dtype=float).T


@may_warn
@on_all_points
@pytest.mark.parametrize(
    "name", ["Norris", "Pontius", "NoInt1", "Filip", *(f"Wampler{i}" for i in range(1, 6))]
)
def test_linear(reference, fitter, name):
    x, y, (values, errors) = read(reference, "nist_linear", name, "B")
    free = name != "NoInt1"
    model = models.Polynomial1D(len(values) - free, fixed={"c0": not free})
    assert_allclose(fitter(model, x, y).parameters[-len(values) :], values, rtol=1e-6)
    if isinstance(fitter, MEstimatorFitter) and errors.all():
        assert_allclose(np.sqrt(fitter.fit_info.param_cov.diagonal()), errors, rtol=1e-6)


def chwirut(x, a=0, b=0, c=0):
    return exp(-a * x) / (b + c * x)


def lanczos(x, a=0, b=0, c=0, d=0, e=0, f=0):
    return a * exp(-b * x) + c * exp(-d * x) + e * exp(-f * x)


def gauss(x, a=0, b=0, c=0, d=0, e=0, f=0, g=0, h=0):
    return a * exp(-b * x) + c * exp(-(((x - d) / e) ** 2)) + f * exp(-(((x - g) / h) ** 2))


def cubics(x, a=0, b=0, c=0, d=0, e=0, f=0, g=0):
    return (a + b * x + c * x**2 + d * x**3) / (1 + e * x + f * x**2 + g * x**3)


def enso(x, a=0, b=0, c=0, d=0, e=0, f=0, g=0, h=0, i=0):
    waves = (12, b, c), (d, e, f), (g, h, i)
    return a + sum(p * cos(2 * pi * x / t) + q * sin(2 * pi * x / t) for t, p, q in waves)


def saturating(x, a=0, b=0):
    return a * (1 - exp(-b * x))


NON_LINEAR = {
    "Misra1a": saturating,
    "Misra1b": lambda x, a=0, b=0: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a=0, b=0: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a=0, b=0: a * b * x / (1 + b * x),
    "DanWood": lambda x, a=0, b=0: a * x**b,
    "Kirby2": lambda x, a=0, b=0, c=0, d=0, e=0: cubics(x, a, b, c, 0, d, e),
    "Hahn1": cubics,
    "MGH17": lambda x, a=0, b=0, c=0, d=0, e=0: a + b * exp(-x * d) + c * exp(-x * e),
    "Roszman1": lambda x, a=0, b=0, c=0, d=0: a - b * x - arctan(c / (x - d)) / pi,
    "ENSO": enso,
    **{f"Chwirut{i}": chwirut for i in (1, 2)},
    **{f"Lanczos{i}": lanczos for i in (1, 2, 3)},
    **{f"Gauss{i}": gauss for i in (1, 2, 3)},
}


@may_warn
@on_all_points
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", NON_LINEAR)
def test_non_linear(reference, fitter, name, start):
    x, y, (*starts, values, errors) = read(reference, "nist_nonlinear", name, "b")
    fitted = fitter(custom_model(NON_LINEAR[name])(*starts[start]), x, y)
    if (name, start) == ("MGH17", 0) and "do not determine b, c" in fitter.fit_info.message:
        pytest.xfail("from the far start its two exponentials merge, as the message says")
    assert_allclose(fitted.parameters, values, rtol=1e-4)
    assert fitter.fit_info.converged
    if isinstance(fitter, MEstimatorFitter) and name != "Lanczos1":  # its residuals are rounding
        assert_allclose(np.sqrt(fitter.fit_info.param_cov.diagonal()), errors, rtol=1e-3)


@on_all_points
def test_two_predictors(reference, fitter):
    lines = (reference / "data" / "nist_nonlinear" / "Nelson.dat").read_text().splitlines()
    y, time, heat = np.loadtxt(lines[60:]).T
    model = custom_model(lambda t, h, a=2, b=1e-4, c=-0.01: a - b * t * exp(-c * h))()
    fitted = fitter(model, time, heat, np.log(y))
    assert_allclose(fitted.parameters, [2.5906836021, 5.6177717026e-9, -5.7701013174e-2], rtol=1e-4)
