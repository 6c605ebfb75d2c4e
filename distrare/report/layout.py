"""Where boxes and arrows go, by Graphviz's layered layout. It is given numbers only, never a user's text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pygraphviz import AGraph

from distrare.arrays import Floats

_POINTS_PER_INCH = 72
_GRAPH = {"rankdir": "LR", "nodesep": 0.6, "ranksep": 0.8, "nslimit": 4, "mclimit": 0.5}
"""The gaps leave room for the stubs of arrivals and exits. The limits keep a dense network to seconds."""


class DiagramLayout(NamedTuple):
    """In pixels, with y growing downward."""

    centres: Floats
    curves: list[Floats]
    """For each link, the points of a chain of cubic Bézier curves, and last the tip of its arrow."""


def laid_out(sizes: Floats, links: Sequence[tuple[int, int]], order: Sequence[int]) -> DiagramLayout:
    """A link that leads back to an earlier box in `order` is the one that is drawn against the flow."""
    graph = AGraph(directed=True, strict=False, **_GRAPH)
    for box in order:
        width, height = sizes[box] / _POINTS_PER_INCH
        graph.add_node(box, shape="box", label="", fixedsize=True, width=width, height=height)
    place = {box: rank for rank, box in enumerate(order)}
    backs = [place[source] > place[target] for source, target in links]
    ends = [link[::-1] if back else link for link, back in zip(links, backs, strict=True)]
    for number, (link, back) in enumerate(zip(ends, backs, strict=True)):
        graph.add_edge(*link, key=str(number), dir="back" if back else "forward")
    graph.layout(prog="dot")
    centres = np.array([_point(graph.get_node(box).attr["pos"]) for box in range(len(sizes))])
    curves = [_curve(graph.get_edge(*link, key=str(n)).attr["pos"]) for n, link in enumerate(ends)]
    return DiagramLayout(centres, curves)


def _point(text: str) -> tuple[float, float]:
    x, y = text.split(",")[-2:]
    return float(x), -float(y)


def _curve(text: str) -> Floats:
    """Graphviz writes the tip first, marked "e" if it is at the end and "s" if at the start."""
    tip, *points = map(_point, text.split())
    return np.array([*(points if text.startswith("e") else reversed(points)), tip])
