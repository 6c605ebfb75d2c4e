"""The parts of the report that an explanation adds."""

from collections.abc import Iterator
from typing import Any

from distrare.model.job import Job
from distrare.model.units import time_words
from distrare.report.markup import Markup, facts, figures, folded, legend, section, table, tag
from distrare.results.charts import ways
from distrare.results.explanation import HOW, TIMELINE, Explanation, doing_words, share_words
from distrare.results.summary import COLOURS, GREY, Summary

_COLOUR_OF = {
    "waits": COLOURS[4],
    "is served": COLOURS[0],
    "calls": GREY,
    "tries": GREY,
    "backs off": COLOURS[3],
}
"""Whatever else a request does is a setback."""


def sections(result: Explanation) -> Iterator[Markup]:
    for part in result.summary().sections:
        if part.title == HOW:
            yield section(HOW, *(_way(result.job, way, not place) for place, way in enumerate(result.ways)))
        elif part.title != TIMELINE:
            yield _plain(part)


def _plain(part: Summary) -> Markup:
    rows = [(tag("span", name, class_="words"), *rest) for name, *rest in part.rows]
    return section(
        part.title,
        table(part.header, rows) if rows else None,
        facts(part.facts) if part.facts else None,
        *(tag("p", note, **{"class_": "aside"} if rows else {}) for note in part.notes),
    )


def _way(job: Job, way: dict[str, Any], first: bool) -> Markup:
    parts = []
    if course := way["course"]:
        parts += [
            figures(
                (ways.queues(job, course), "The mean over the paths of this way, from an ordinary state."),
                (ways.load(job, course), f"The customers offered to {course['load_at']}, retries included."),
            ),
            legend(zip(course["customers"], COLOURS, strict=False)),
        ]
    if way["timeline"]:
        parts += [tag("h3", TIMELINE), _timeline(job, way["timeline"])]
    sentence = tag("p", tag("b", share_words(way)), f" {way['sentence']}", class_="way")
    return tag("div", sentence, *parts if first or not parts else [folded("Its course", *parts)])


def _timeline(job: Job, spans: list[dict[str, Any]]) -> Markup:
    whole, rows = max(span["until"] for span in spans), []
    for span in spans:
        start, length = span["from"], span["until"] - span["from"]
        place = f"margin-left:{100 * start / whole:.1f}%;width:{100 * length / whole:.1f}%"
        bar = tag("i", style=f"{place};background:{_COLOUR_OF.get(span['doing'], COLOURS[1])}")
        words = f"{doing_words(span)}: {time_words(length, job.time_unit, 3)}"
        rows.append(tag("li", tag("span", words), tag("div", bar)))
    caption = (
        f"One simulated request, over {time_words(whole, job.time_unit, 3)}. Its briefest steps are left out."
    )
    return tag("div", tag("ol", *rows, class_="timeline"), tag("p", caption, class_="aside"))
