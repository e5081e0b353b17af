"""Pictures of fits, and the window in which to correct one. matplotlib is imported on first use."""
