"""Verified answers for many samples of one scaled LP, QP or MILP."""
