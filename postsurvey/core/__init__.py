"""A design's state, the three interfaces, and the one route through them to a result."""
