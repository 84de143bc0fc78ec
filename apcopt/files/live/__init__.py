"""Live historians. Each is asked for a period, and gives a table to the reader that files use."""
