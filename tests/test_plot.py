import numpy as np
import pytest
from astropy import units as u
from astropy.modeling import models
from numpy.testing import assert_allclose

from astropy_dls import DLSFitter, example_spectrum, fit_continuum, plot_fit

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_plot_fit(fitter, ramp):
    x, y = ramp[0] * u.AA, ramp[1] * u.Jy
    y[3], y[50] = np.nan, 1e6 * u.Jy
    figure = plot_fit(fitter(models.Chebyshev1D(1), x, y), x, y, fitter.fit_info)
    figure.canvas.draw()
    data, residuals, _ = figure.axes
    legend = [text.get_text() for text in data.get_legend().get_texts()]
    assert f"rejected ({fitter.fit_info.outliers.sum()})" in legend
    assert "Jy" in data.get_ylabel()
    assert "Jy" in residuals.get_ylabel()
    assert data.get_ylim()[1] < 10  # the huge point does not set the scale


def test_the_continuum_plot_marks_the_peak_of_the_density():
    result = fit_continuum(example_spectrum())
    figure = result.plot()
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel().startswith("Wavelength [")
    curve, peak = figure.axes[2].lines
    assert_allclose(peak.get_xydata(), [[result.fit_info.width, curve.get_ydata().max()]])


def test_other_data_are_refused(ramp):
    fitter = DLSFitter()
    fitted = fitter(models.Linear1D(), *ramp[:2])
    with pytest.raises(ValueError, match="pass the data that were fitted"):
        plot_fit(fitted, ramp[0][:9], ramp[1][:9], fitter.fit_info)
