"""Pictures of fits, and the window in which to correct one. matplotlib is imported when needed.

Start with `fit` for a model, `result_views` for a continuum, or `adjust` for the window.
"""
