"""Measures from a sum of product-form modes, whose size is polynomial in the nodes."""
