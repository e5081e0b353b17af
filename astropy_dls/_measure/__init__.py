"""What follows a fit: errors of curves and functions, limits, lines, and the choice of a model.

Each public function has the file of its name. Start with `propagate`, on which `lines` builds.
"""
