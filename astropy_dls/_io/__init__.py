"""Reading spectra from files, and writing results to them. Start with `read`.

`fits/` and `text/` find a file's arrays, `columns` and `pairing` decide which is the axis, flux,
error and mask, `assemble` makes the spectra, and `misreading` warns of what may have gone wrong.
"""
