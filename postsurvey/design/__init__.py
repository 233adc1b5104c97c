"""The designs that users hold. Import them from `postsurvey`."""
