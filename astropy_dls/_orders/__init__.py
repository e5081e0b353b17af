"""Echelle orders: recognised, fitted together and merged. Plain float64 arrays."""
