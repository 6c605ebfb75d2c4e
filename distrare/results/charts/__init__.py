"""Charts, for a result's `plot` and for the report. Only their users import Matplotlib."""
