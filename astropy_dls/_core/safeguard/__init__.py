"""The ways in which the published answer can fail, and their cures. Start with `rescue`."""
