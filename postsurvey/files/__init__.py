"""A reader for each kind of file, behind `read_table`."""
