"""A slow, plain simulator, written from the manual alone, to which the engines are held.

It shares no code with distrare, and must stay so. `estimate` takes a job as a dict in the shape of a job
file, in the plain spelling and with bare numbers. It does not check the job. Where the manual leaves a case
open, a comment that starts with "Unstated" gives the rule that is followed.
"""

from tests.reference.questions import Estimate, estimate

__all__ = ["Estimate", "estimate"]
