"""From the densest subset to all of the points that are in no feature. Start with `refine`."""
