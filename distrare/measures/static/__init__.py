"""Measures made of a few fixed rate vectors."""
