"""Estimates of the plant's gains, from limit moves and from test data."""
