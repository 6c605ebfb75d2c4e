"""HTML in which a plain string is always text."""

import html
import re
from collections.abc import Iterable, Sequence

from distrare.results.charts.canvas import Chart


class Markup(str):
    """HTML that has been escaped already."""


def joined(*children: str | None) -> Markup:
    return Markup("".join(c if isinstance(c, Markup) else html.escape(c) for c in children if c))


def tag(name: str, *children: str | None, **attributes: object) -> Markup:
    """An element. In an attribute's name a last underscore is dropped, and the others become hyphens."""
    written = ""
    for key, value in attributes.items():
        text = f"{value:.1f}" if isinstance(value, float) else html.escape(str(value))
        written += f' {key.rstrip("_").replace("_", "-")}="{text}"'
    return Markup(f"<{name}{written}>{joined(*children)}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll", tabindex=0)


def facts(pairs: Iterable[tuple[str, str]]) -> Markup:
    return tag("dl", *(tag("div", tag("dt", label), tag("dd", fact)) for label, fact in pairs))


def section(title: str, *children: str | None) -> Markup:
    return tag("section", tag("h2", title), *children)


def folded(title: str, *children: str | None) -> Markup:
    return tag("details", tag("summary", title), *children)


def svg(chart: Chart) -> Markup:
    found = re.search(r'<svg [^>]*viewBox="([^"]*)"[^>]*>(.*)</svg>', chart.svg(), re.DOTALL)
    assert found is not None
    # Charts share one page: their group names would clash, and their style sheet would be everyone's.
    inner = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>|\n *', " ", found[2], flags=re.DOTALL)
    return tag("svg", Markup(inner), viewBox=found[1], role="img", aria_label=chart.title)


def figures(*captioned: tuple[Chart | None, str]) -> Markup:
    """Side by side where there is room. A figure that is None is left out."""
    shown = (tag("figure", svg(chart), tag("figcaption", caption)) for chart, caption in captioned if chart)
    return tag("div", *shown, class_="figures")


def legend(entries: Iterable[tuple[str, str]]) -> Markup:
    """Names and colours. It is HTML, so that names wrap and every script has a font."""
    items = (tag("li", tag("i", style=f"background:{colour}"), tag("span", name)) for name, colour in entries)
    return tag("ul", *items, class_="legend")
