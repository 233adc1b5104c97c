"""Poststratification. Start at `_poststratify`, which reads a `_record.Request` and passes it to `_apply`."""
