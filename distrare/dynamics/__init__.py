"""The network under its own law: what a customer does, and the steppers that run it."""
