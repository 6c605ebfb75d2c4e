"""The cases with independently computed answers, and comparison with them in standard errors."""

import json
import math
from pathlib import Path

from distrare.input.jobfile import load_job
from distrare.methods.starting import first_state
from distrare.model import features
from distrare.runtime.driver import Run, drive

CASES = Path(__file__).parent / "cases"
FIELD = Path(__file__).parent / "field"
EXPECTED = json.loads((CASES / "expected.json").read_text())
IN_THE_FIELD = json.loads((FIELD / "expected.json").read_text())
RULES = features.WORDS.keys() - features.EVENTS - features.TIMED - features.FIRST_COME
"""The features that take a network beyond a plain one."""


def case(name, level=None, **options):
    job = load_job((FIELD if name in IN_THE_FIELD else CASES) / f"{name}.toml").with_options(**options)
    return job.with_level(level) if level else job


def known(name, level=None):
    """The natural logarithm of the case's answer, and that answer's own relative error."""
    (entry,) = [entry for entry in (EXPECTED | IN_THE_FIELD)[name] if level in (None, entry["level"])]
    return entry["log10"] * math.log(10), entry["rel_error"]


def solve(job, seed=1, **options):
    """The `Answer` of a run on threads."""
    job = job.with_options(**options)
    return drive(Run(first_state(job), seed), max_seconds=job.run.max_seconds).state.answer()


def z_score(answer, log_truth, truth_error=0.0):
    ratio = math.exp(answer.log_estimate - log_truth)
    return (ratio - 1) / math.hypot(answer.rel_error * ratio, truth_error, 1e-7)


def assert_right(answer, log_truth, truth_error=0.0):
    assert answer.status == "ok", answer.warnings
    assert abs(z_score(answer, log_truth, truth_error)) < 4
