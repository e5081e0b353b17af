"""Echelle orders: recognised, fitted together and merged. Start with `refit`."""
