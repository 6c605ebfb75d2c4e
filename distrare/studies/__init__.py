"""Sweeps and sizings: many runs as one state of the loop."""
