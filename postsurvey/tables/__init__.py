"""Label coding, sums and population tables."""

import importlib as _importlib

__all__ = ["read_table"]


def __getattr__(name: str) -> object:
    if name != "read_table":  # It is public under this name too.
        raise AttributeError(f"module 'postsurvey.tables' has no attribute {name!r}")
    return _importlib.import_module("postsurvey").read_table
