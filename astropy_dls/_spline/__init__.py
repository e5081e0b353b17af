"""The default continuum, on plain arrays. Start with `fit`.

`cells` reduces the pixels to a few levels for each cell, by DLS and by rank. `network` weighs those
levels and sets a stiffness, and a penalised least-squares solve draws the curve. `bspline` turns
it into a spline with a covariance, and `diagnostics` says where it is not to be trusted.
"""
