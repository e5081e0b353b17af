"""Spectra in FITS images and tables. Start with `choose`, which picks the extensions."""
