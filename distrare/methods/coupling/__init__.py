"""The method `coupling`."""
