"""Spectra in text files. Start with `table`, which finds the rows of numbers."""
