"""Merging thin poststrata by a rule."""
