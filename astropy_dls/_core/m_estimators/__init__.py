"""M-estimators, by iteratively reweighted least squares. Start with `reweight`."""
