"""Changes of measure, and the experiments that workers run under them."""
