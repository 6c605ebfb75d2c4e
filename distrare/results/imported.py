"""What `distrare import` says about the job that it made."""

from typing import Any

import numpy as np

from distrare.input.traces.drafting import Draft
from distrare.model.job import Job
from distrare.model.units import rate_words, time_words
from distrare.model.words import listed, printable
from distrare.results.inspected import TraceImport
from distrare.results.outcome import FORMAT_VERSION
from distrare.results.summary import Summary
from distrare.theory.unqueued import unqueued_delays

_LEVELS = {"p50": 0.5, "p99": 0.99}
_MOST_GAP = 0.15


def trace_import(draft: Draft, job: Job, files: list[str], doubts: list[str]) -> TraceImport:
    """`files` are those that were written, the job's own last."""
    modelled = unqueued_delays(job.network, draft.entry)
    delays = {
        name: {
            "measured": float(np.quantile(draft.delays, level)),
            "model": float(np.quantile(modelled, level)),
        }
        for name, level in _LEVELS.items()
    }
    warnings = [*draft.warnings, *doubts]
    for name, level in _LEVELS.items():
        # The measured quantile is known only to within three standard errors of its share.
        error = 3 * np.sqrt(level * (1 - level) / len(draft.delays))
        low, high = np.quantile(draft.delays, np.clip([level - error, level + error], 0, 1))
        if error < 1 - level and not low / (1 + _MOST_GAP) <= delays[name]["model"] <= high * (1 + _MOST_GAP):
            warnings.append(
                f"The model's {name} is far from the measured one. It takes all times and calls as "
                "independent, which they are not if kinds of request differ, or if the services were "
                "queueing; import one kind of request, traced at a light load."
            )
    nodes = {node["name"]: node for node in draft.data["node"]}
    found = {
        "format_version": FORMAT_VERSION,
        "type": "import",
        "formats": draft.formats,
        "spans": draft.spans,
        "traces": len(draft.delays),
        "entry": draft.entry,
        "time_unit": job.time_unit,
        "arrival_rate": job.network.nodes[job.network.names.index(draft.entry)].arrival_rate,
        "services": [each | {"calls": _calls(nodes[each["name"]])} for each in draft.services],
        "delays": delays,
        "left_out": draft.left_out,
        "questions": draft.questions,
        "warnings": warnings,
        "files": files,
    }
    return TraceImport(
        job=job, _found=found, _summary=_summary(found), _measured=draft.delays, _modelled=modelled
    )


def _calls(node: dict[str, Any]) -> str:
    def words(call: dict[str, Any]) -> str:
        to = " + ".join(call["to"]) if isinstance(call["to"], list) else call["to"]
        extras = {
            "fan_out": "{} legs",
            "prob": "chance {}",
            "timeout": "timeout {}",
            "attempts": "{} attempts",
        }
        said = ", ".join(form.format(call[key]) for key, form in extras.items() if key in call)
        return f"{to} ({said})" if said else to

    return ", then ".join(map(words, node.get("calls", ())))


def _summary(found: dict[str, Any]) -> Summary:
    unit, files = found["time_unit"], found["files"]
    beside = f", and {len(files) - 1} file{'s' * (len(files) > 2)} of own times beside it" * (len(files) > 1)
    return Summary(
        title=f"{found['spans']:,} spans of {listed(found['formats'])}",
        header=("Service", "Visits", "Own time", "Present", "Calls"),
        rows=tuple(
            (
                each["name"],
                f"{each['visits']:,}",
                time_words(each["mean_own_time"], unit),
                f"{each['mean_present']:.3g}",
                each["calls"] or "-",
            )
            for each in found["services"]
        ),
        facts=(
            ("Arrivals", f"{rate_words(found['arrival_rate'], unit)} at {found['entry']}"),
            *(
                (
                    name,
                    "measured {}, model {} without queueing".format(
                        *(time_words(t, unit) for t in pair.values())
                    ),
                )
                for name, pair in found["delays"].items()
            ),
            ("Job", printable(files[-1]) + beside if files else "not written; give --out to keep it"),
        ),
        notes=(*found["left_out"], *found["questions"]),
        warnings=tuple(found["warnings"]),
    )
