"""Strata and clusters in any number of stages: linearization, the jackknife and Bell-McCaffrey."""
