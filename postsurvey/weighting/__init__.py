"""Raking, calibration, trimming and the adjustment for nonresponse."""
