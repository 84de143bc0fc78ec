"""Files of optimization problems: MPS, QPS and LP."""
