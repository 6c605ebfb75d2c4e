"""What is known of a network without simulating it."""
