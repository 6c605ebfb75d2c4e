"""Whether the intervals hold the truth as often as they claim."""
