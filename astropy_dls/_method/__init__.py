"""The method, on plain float64 arrays. Nothing here knows astropy."""
