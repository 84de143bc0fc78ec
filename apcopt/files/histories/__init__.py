"""Historian exports: layouts, times, clocks and cleaning."""
