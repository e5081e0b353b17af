"""What follows a fit: the errors of curves and of functions, limits, lines, and model choice.

Start with `propagate`, on which `lines` is built.
"""
