"""What explains an answer: ordinary life, the ways to the event, and how it depends on each parameter."""
