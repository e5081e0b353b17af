"""Gives a model the data's units. Start with `attach`."""
