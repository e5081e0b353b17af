"""Holds the labelled subclass of each astropy model once it is made, for ASDF to find by name."""
