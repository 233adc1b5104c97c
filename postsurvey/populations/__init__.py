"""Population counts from the tables that statistical agencies publish."""
