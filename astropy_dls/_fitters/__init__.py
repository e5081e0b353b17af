"""The two fitters and their ``fit_info``. Start with `call`, which has astropy's call convention.

`steps` takes a call from its arguments to the fitted model, and `methods` runs the method.
"""
