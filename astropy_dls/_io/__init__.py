"""Reading spectra from files, and writing results to them."""
