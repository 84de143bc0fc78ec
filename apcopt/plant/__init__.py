"""Plants, networks and histories: validated, immutable, and free of input and output."""
