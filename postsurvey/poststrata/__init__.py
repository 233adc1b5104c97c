"""Poststratification: the papers' estimators on one sample, collapsing, and their own variances."""
