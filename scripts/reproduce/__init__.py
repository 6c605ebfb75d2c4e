"""Reproduces the papers' tables beside the true values."""
