"""astropy's models and the user's data, turned into the problems that `_core` solves.

Start with `bind`, which prepares a model, and end with `report`, which gives it its results.
"""
