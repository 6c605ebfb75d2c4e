"""From job files, Python arguments and other tools to a checked job, and back."""
