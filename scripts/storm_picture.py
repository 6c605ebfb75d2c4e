"""The picture in docs/retry-storms.md: python -m scripts.storm_picture"""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

import distrare as dr
from distrare.input.parsing import parse_job
from distrare.input.writing import job_to_dict
from distrare.results.summary import COLOURS

_PICTURE = Path(__file__).parents[1] / "docs" / "retry-storm.svg"
_LEVELS = (20, 30, 40, 50, 60, 80, 100)
_DAY = 86400
_YEAR = 365.25 * _DAY
_MARKS = {
    "a minute": 60,
    "a day": _DAY,
    "10 years": 10 * _YEAR,
    "10,000 years": 1e4 * _YEAR,
    "10 million years": 1e7 * _YEAR,
    "10 billion years": 1e10 * _YEAR,
}


def throttled(job: dr.Job) -> dr.Job:
    data = job_to_dict(job)
    data["node"][0]["calls"][0]["throttle"] = {"max_tokens": 10, "token_ratio": 0.1}
    return parse_job(data)


def main() -> None:
    job = dr.load_job("retry-storm")
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "storm", "font.size": 10}):
        figure = Figure(figsize=(6.2, 3.3), layout="constrained")
        axes = figure.add_subplot(xlabel="backlog at the API", ylabel="mean time to reach it", yscale="log")
        for label, each, colour in (
            ("with the throttle", throttled(job), COLOURS[0]),
            ("without it", job, COLOURS[1]),
        ):
            curve = dr.sweep(each, "level", _LEVELS, rel_error=0.1, max_seconds=1800, seed=1)
            print(curve, flush=True)
            assert curve.status == "ok"
            axes.plot(_LEVELS, curve.estimates, "o-", color=colour, label=label)
        axes.set_yticks(list(_MARKS.values()), list(_MARKS))
        axes.minorticks_off()
        axes.grid(axis="y", color="#e8ebef")
        axes.legend(frameon=False)
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(_PICTURE, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))


if __name__ == "__main__":
    main()
