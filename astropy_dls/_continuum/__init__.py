"""`fit_continuum` and its result: all that knows specutils. Start with `fit`.

`layout` takes spectra apart into `rows`, a `job` fits the rows that share an axis, and `results`
puts them together again.
"""
