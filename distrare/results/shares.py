"""No share and no probability passes 1, whatever noise or rounding did to a method's figures.

Every answer but a mean time is one. Methods work with their figures as they are, since a cap would bias
their sums and their checks. Users see them through this module.
"""

from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.loop import Progress
from distrare.model.job import Job

_BEYOND_NOISE = 5.0
"""Standard errors."""
_ROUNDING = 1e-6


def capped_log(job: Job, log_value: float | None) -> float | None:
    """A logarithm of the job's answer, in any base."""
    return log_value if log_value is None or job.question.inverted else min(log_value, 0.0)


def capped_progress(job: Job, progress: Progress) -> Progress:
    return replace(progress, log10_estimate=capped_log(job, progress.log10_estimate))


def capped(job: Job, answer: Answer) -> Answer:
    """An interval moves down with its estimate, so that the cap never makes it look surer."""
    if job.question.inverted:
        return answer

    def entry(figures: dict[str, Any]) -> dict[str, Any]:
        return figures | {"log10_estimate": capped_log(job, figures["log10_estimate"])}

    diagnostics, excess = dict(answer.diagnostics), max(answer.log_estimate or 0.0, 0.0)
    if diagnostics.get("audit"):
        diagnostics["audit"] = entry(diagnostics["audit"])
    if isinstance(diagnostics.get("tail"), list | tuple):
        diagnostics["tail"] = list(map(entry, diagnostics["tail"]))
    if answer.status == "ok" and excess > _BEYOND_NOISE * (answer.rel_error or 0.0) + _ROUNDING:
        warning = "The estimate passed 1 by more than its error explains, so it is wrong; try another method."
        answer = replace(answer, status="unreliable", warnings=(*answer.warnings, warning))
    return replace(
        answer,
        log_estimate=capped_log(job, answer.log_estimate),
        log_ci_low=None if answer.log_ci_low is None else capped_log(job, answer.log_ci_low - excess),
        log_ci_high=capped_log(job, answer.log_ci_high),
        diagnostics=diagnostics,
    )
