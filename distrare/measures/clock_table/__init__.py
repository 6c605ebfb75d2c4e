"""Measures that tabulate the tilt of each clock, for general times."""
