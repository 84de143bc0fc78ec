"""Benchmarks: each runs apcopt beside a peer, and checks that their answers agree."""
