"""The numerical methods, on plain float64 arrays. Start with `dls`, which joins the steps.

`published/` chooses the densest subset, `safeguard/` mends the ways in which that fails, and
`final_fit` refines it and estimates the errors. All see the data through `problems/`.
"""
