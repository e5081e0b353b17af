"""A fitter's call, from its arguments to the fitted model and its ``fit_info``."""
