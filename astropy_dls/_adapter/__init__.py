"""Turns astropy models, engines and data into the problems that the method solves."""
