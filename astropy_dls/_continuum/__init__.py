"""Continuum normalisation of specutils spectra."""
