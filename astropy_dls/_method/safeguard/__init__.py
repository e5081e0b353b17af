"""The ways in which the published answer can fail, and the rescue from each."""
