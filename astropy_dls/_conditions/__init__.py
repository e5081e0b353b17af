"""Equations of condition: implicit models with errors in any column (Jefferys 1980).

Start with `solve`. `adjust` is the least-squares solver, and `robust` puts DLS on top of it.
"""
