"""M-estimators and least absolute deviations."""
