"""Splitting: copies of the plain network, multiplied where the event is near and thinned where it is not."""
