"""Running the loop: the driver, its backends, the wire format, checkpoints and metrics."""
