"""The Ray backend: a driver actor that plays rounds, and the worker actors that it hires."""
