"""Least squares for non-linear models, by astropy's fitters. Start with `astropy_fitters`."""
