"""Measures that tabulate the move probabilities of a Markov chain over boundary layers."""
