"""A network as a picture. It flows from left to right, and a long one is broken into lines, as text is."""

import itertools
import math
import textwrap
import unicodedata
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.model.call import Call
from distrare.model.features import WORDS
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.network import Network
from distrare.model.node import Node
from distrare.model.units import rate_words
from distrare.report.layout import laid_out
from distrare.report.markup import Markup, joined, tag
from distrare.results.calls import call_words
from distrare.results.rules import in_place_of_load
from distrare.results.summary import COLOURS, GREY
from distrare.theory.traffic import most_loads

MOST_NODES = 200

_MOST_ROUTES = 300
_MOST_LABELLED_ROUTES = 16
_NAME_COLUMNS, _LINE = 18, 16
_LEAST_BOX = (104.0, 36.0)
"""Without the lines of the name."""
_MARGIN = np.array([34.0, 42.0])
_PAGES = {"wide": 1000, "narrow": 380}
"""The width of a line in each drawing. The style sheet shows the one that suits the screen."""
_LEAST_SCALE = 0.7
"""A drawing that would have to shrink further is broken into lines if it is flat, and else scrolls."""
_FLAT = 330
_INK, _CALL_INK = "#56616f", "#7b3fa0"
_STACK = 4
"""Pixels between the boxes that stand for replicas."""


class _Route(NamedTuple):
    source: int
    target: int
    share: float
    spilled: bool
    strength: float
    call: Call | None = None


class _Shape(NamedTuple):
    markup: Markup
    corners: Floats
    """Points that span it."""


def diagram(job: Job) -> Markup:
    network = job.network
    every_route, loads = _routes(network), most_loads(network)
    routes = every_route[:_MOST_ROUTES]
    sizes = np.array([_size(node.name) for node in network.nodes])
    centres, curves = laid_out(sizes, [route[:2] for route in routes], _order(network, routes))
    labelled = sum(bool(_mark(route)) for route in routes) <= _MOST_LABELLED_ROUTES
    shapes = [_link(network, route, curve, labelled) for route, curve in zip(routes, curves, strict=True)]
    rates, exits = network.arrival_rates, network.exit_probabilities * ~_only_called(network)
    for index, (node, centre, size) in enumerate(zip(network.nodes, centres, sizes, strict=True)):
        inflow = rate_words(rates[index], job.time_unit, 3) if rates[index] else None
        stubs = _stubs(centre, size, inflow, leaves=bool(exits[index]))
        box = _box(node, centre, size, float(loads[index]), bool(job.watched[index]))
        shapes.append(_Shape(joined(stubs, box), centre + np.outer([-1, 1], size / 2 + _MARGIN)))
    lefts = np.unique((centres[:, 0] - sizes[:, 0] / 2).round())
    clear = [
        x - _MARGIN[0] for x in lefts if (np.abs(centres[:, 0] - x + _MARGIN[0]) > sizes[:, 0] / 2).all()
    ]
    return joined(*(_drawing(shapes, clear, kind) for kind in _PAGES), _key(network, every_route))


def _only_called(network: Network) -> Bools:
    """The nodes at which every customer is an attempt, whose answer goes back along its call."""
    lanes = network.lanes
    others = reached(lanes.moves, (lanes.arrival_rates > 0) | lanes.closed)
    return np.asarray((lanes.by_node(lanes.visited) > 0) & (lanes.by_node(others) == 0))


def _key(network: Network, routes: list[_Route]) -> Markup:
    """What the marks in use mean."""
    notes = {
        "The event counts the blue nodes.": True,
        " A dashed route is taken when its node is full.": any(route.spilled for route in routes),
        " A dotted purple line is a call, whose answer comes back.": any(route.call for route in routes),
        " A stack of boxes is a node with replicas.": "replicas" in network.features,
        " A node with a bar at its side blocks when it is full.": "block" in network.features,
        f" Only the busiest {_MOST_ROUTES} routes are drawn.": len(routes) > _MOST_ROUTES,
    }
    return tag("p", "".join(note for note, applies in notes.items() if applies), class_="aside")


def _routes(network: Network) -> list[_Route]:
    """The busiest first."""
    routing, flows = network.routing, network.flows
    numbers = {name: number for number, name in enumerate(network.names)}
    routes = [
        _Route(a, b, routing[a, b], False, math.sqrt(flows[a] * routing[a, b] / flows.max()))
        for a, b in np.argwhere(routing > 0).tolist()
    ]
    for number, node in enumerate(network.nodes):
        routes += [
            _Route(number, numbers[to], share, True, 0.7) for to, share in node.spills.items() if share
        ]
        routes += [
            _Route(number, numbers[to], call.prob, False, 1.0, call) for call in node.calls for to in call.to
        ]
    return sorted(routes, key=lambda route: -route.strength)


def _order(network: Network, routes: list[_Route]) -> list[int]:
    """The nodes by when customers first meet them, or as they were given if no route then leads back."""
    nodes = range(len(network.nodes))
    if all(route.source <= route.target for route in routes):
        return list(nodes)
    homes = network.arrival_rates + network.lanes.by_node(network.lanes.populations)
    order = [int(np.argmax(homes))]
    for node in order:
        order += dict.fromkeys(r.target for r in routes if r.source == node and r.target not in order)
    return [node for node in nodes if node not in order] + order


def _drawing(shapes: list[_Shape], clear: list[float], kind: str) -> Markup:
    """`clear` lists where a line may begin without cutting a box."""
    corners = np.concatenate([shape.corners for shape in shapes])
    (left, top), (right, bottom), page = corners.min(axis=0), corners.max(axis=0), _PAGES[kind]
    cuts = [left]
    if (right - left) * _LEAST_SCALE > page and bottom - top <= _FLAT:
        for here, after in itertools.pairwise([*clear, right]):
            if after - cuts[-1] > page * 1.15 and here > cuts[-1] + _MARGIN[0]:
                cuts.append(here)
    spans = list(itertools.pairwise([*cuts, right]))
    widest = max(end - start for start, end in spans)
    lines = [
        tag(
            "svg",
            *(s.markup for s in shapes if s.corners[:, 0].max() > start and s.corners[:, 0].min() < end),
            viewBox=f"{start:.0f} {top:.0f} {end - start:.0f} {bottom - top:.0f}",
            style=f"width:{100 * (end - start) / widest:.1f}%",
            role="img",
            aria_label="The network",
        )
        for start, end in spans
    ]
    sheet = tag(
        "div", *lines, style=f"min-width:{_LEAST_SCALE * widest:.0f}px;max-width:{1.1 * widest:.0f}px"
    )
    return tag("div", sheet, class_=f"diagram {kind}", tabindex=0)


def _mark(route: _Route) -> str:
    """What is written beside it, if there is room."""
    marks, call = [f"{route.share:.3g}"] * bool(route.share < 1), route.call
    if call and call.fan_out:
        marks.append("all" if call.fan_out == "all" else f"\u00d7{call.fan_out}")
    return ", ".join(marks)


def _link(network: Network, route: _Route, curve: Floats, labelled: bool) -> _Shape:
    dealt = None if route.spilled or route.call else network.nodes[route.source].dispatch
    words = WORDS[dealt] if dealt else f"{route.share:.4g}" + " when full" * route.spilled
    words = call_words(route.call, network.time_unit) if route.call else words
    title = tag("title", f"{network.names[route.source]} to {network.names[route.target]}: {words}")
    first = 3 * ((len(curve) - 2) // 6)
    odd = (len(curve) - 2) // 3 % 2
    middle = np.array([1, 3, 3, 1]) / 8 @ curve[first : first + 4] if odd else curve[first]
    label = _label(middle, _mark(route)) if labelled and _mark(route) and not dealt else None
    arrow = _arrow(curve, title, 0.3 + 0.7 * route.strength, route.spilled, bool(route.call))
    return _Shape(joined(arrow, label), np.vstack([curve, middle + np.array([[-18, -12], [18, 12]])]))


def _arrow(
    curve: Floats, title: Markup | None = None, opacity: float = 1.0, dashed: bool = False, call: bool = False
) -> Markup:
    def written(points: Floats) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)

    base, tip = curve[-2:]
    side = (tip - base)[::-1] * (-0.4, 0.4)
    ink = _CALL_INK if call else _INK
    line = {
        "fill": "none",
        "stroke": ink,
        "stroke_width": 1.4,
        "stroke_dasharray": "5 4" if dashed else "none",
    }
    line |= {"stroke_width": 2.6, "stroke_dasharray": "0.1 5", "stroke_linecap": "round"} if call else {}
    return tag(
        "g",
        title,
        tag("path", d=f"M{written(curve[:1])}C{written(curve[1:-1])}", **line),
        tag("polygon", points=written(np.array([base + side, tip, base - side])), fill=ink),
        opacity=opacity,
    )


def _stubs(centre: Floats, size: Floats, inflow: str | None, leaves: bool) -> Markup:
    """Arrivals come in at the top left, and those who leave go out at the bottom right."""
    stub = np.outer([0, 0.2, 0.4, 0.65, 1], (14, 20))
    way_in, way_out = centre - size / 2 + (-2, -21), centre + size / 2 - (12, 0)
    return joined(
        inflow and _arrow(way_in + stub),
        inflow and _label(way_in + np.array([6, -8]), inflow),
        _arrow(way_out + stub) if leaves else None,
    )


def _label(place: Floats, text: str) -> Markup:
    halo = {"stroke": "#fff", "stroke_width": 5, "paint_order": "stroke", "stroke_linejoin": "round"}
    return tag("text", text, x=place[0], y=place[1] + 4, fill=_INK, font_size=12, **halo)


def _box(node: Node, centre: Floats, size: Floats, load: float, watched: bool) -> Markup:
    (left, top), (width, height) = centre - size / 2, size
    frame = {"stroke": COLOURS[0], "fill": "#eaf4fb"} if watched else {"stroke": GREY, "fill": "#fff"}
    shifts = _STACK * np.arange(min(node.replicas, 3))[::-1]
    parts = [
        tag(
            "rect", x=left + shift, y=top - shift, width=width, height=height, rx=7, stroke_width=1.5, **frame
        )
        for shift in shifts
    ]
    if node.replicas > 1:
        parts.append(_label(np.array([centre[0] + 14, top - shifts[0] - 12]), f"{node.replicas} replicas"))
    if node.when_full == "block":
        parts.append(tag("rect", x=left, y=top + 6, width=5, height=height - 12, fill=_INK))
    for row, line in enumerate(_lines(node.name)):
        parts.append(tag("text", line, x=centre[0], y=top + 18 + _LINE * row, font_weight=600))
    words = in_place_of_load(node)
    parts.append(tag("text", words or f"load {load:.3g}", x=centre[0], y=top + height - 18, font_size=12))
    for share, colour in () if words else ((1, "#dde2e8"), (min(load, 1), COLOURS[load >= 0.9])):
        bar = {"x": left + 8, "y": top + height - 11, "height": 5, "rx": 2}
        parts.append(tag("rect", width=(width - 16) * share, fill=colour, **bar))
    return tag("g", *parts)


def _lines(name: str) -> list[str]:
    return textwrap.wrap(name, _NAME_COLUMNS) or [name]


def _size(name: str) -> tuple[float, float]:
    """Of a box that holds the whole name, by generous guesses at the widths of letters."""

    def width(letter: str) -> int:
        wide = unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW@%"
        return 14 if wide else 10 if letter.isupper() else 8

    lines = _lines(name)
    widest = max(sum(map(width, line)) for line in lines)
    return max(_LEAST_BOX[0], widest + 18), _LEAST_BOX[1] + _LINE * len(lines)
