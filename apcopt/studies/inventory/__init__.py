"""Inventory MPC that isolates bottlenecks."""
