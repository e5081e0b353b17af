"""What every method works on: points, least-squares problems on them, and their noise."""
