"""Steady-state targets: the ranked LP and the soft-constraint QP."""
