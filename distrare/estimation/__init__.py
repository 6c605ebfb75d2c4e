"""Mergeable statistics, intervals, diagnostics and the result."""
