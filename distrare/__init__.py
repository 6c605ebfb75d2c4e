"""Rare events in queueing networks, by importance sampling that tunes itself."""

__version__ = "0.1.0"
