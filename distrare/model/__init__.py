"""Networks, distributions, events and the job file."""
