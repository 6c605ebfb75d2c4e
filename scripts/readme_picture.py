"""The README's picture: python -m scripts.readme_picture"""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

import distrare as dr
from distrare.results.summary import COLOURS, GREY

_PICTURE = Path(__file__).parents[1] / "docs" / "api-loss.svg"
_CAPACITIES = range(20, 71, 10)
_PLAIN_REACH = 1e-7
"""A billion simulated requests lose a hundred."""


def main() -> None:
    curve = dr.sweep("api", "capacity", list(_CAPACITIES), rel_error=0.05, seed=1)
    assert curve.status == "ok", curve
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "readme", "font.size": 10}):
        figure = Figure(figsize=(6.2, 3.1), layout="constrained")
        axes = figure.add_subplot(
            xlabel="room for requests, in all", ylabel="share turned away", yscale="log"
        )
        axes.plot(_CAPACITIES, np.array(curve.estimates), "o-", color=COLOURS[0])
        axes.axhspan(_PLAIN_REACH, 1, color=GREY, alpha=0.2, linewidth=0)
        note = "where a plain simulation of a billion\nrequests sees a hundred losses or more"
        axes.annotate(note, (0.98, 0.96), xycoords="axes fraction", ha="right", va="top", color="#56616f")
        axes.set_ylim(top=0.1)
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(_PICTURE, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    print(curve)


if __name__ == "__main__":
    main()
