"""The method `reversal`."""
