"""Operability: which CV limits the MVs can hold."""
