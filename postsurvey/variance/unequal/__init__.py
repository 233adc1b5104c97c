"""Unequal probabilities without replacement."""
