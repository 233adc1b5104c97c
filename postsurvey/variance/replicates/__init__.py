"""Replicate weights, supplied or made."""
