"""Services in SimPy: a model of docs/calls.md, written from the manual alone.

It shares no code with distrare, and must stay so. `estimate` takes a job as a dict in the shape of a job
file, in the plain spelling and with bare numbers. It does not check the job, and knows neither `sources`,
`offset` nor `until`. Where the manual leaves a case open, a comment that starts with "Unstated" gives the
rule that is followed.
"""

from tests.reference.services.questions import estimate
from tests.reference.services.system import System

__all__ = ["System", "estimate"]
