"""Checks of a design's weights and variances."""
