"""A smooth curve under features, as flexible as the data call for. Plain float64 arrays."""
