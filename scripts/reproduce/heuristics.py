"""Tables 1 to 6 of Nicola and Zaburnenko (2005)."""

from collections.abc import Iterator
from typing import NamedTuple

from distrare import Result
from scripts.reproduce.bench import Bench, truth
from scripts.reproduce.cells import FAR, RESULT_COLUMNS, Figure, figure, figure_of, judged, outcome, table

_PATHS = 100_000


class Line(NamedTuple):
    pw: Figure
    adaptive: Figure
    sdh: Figure
    dependence_range: int
    gain: float
    """The variance reduction ratio of the heuristic over the adaptive method."""


_TABLES = {
    "tandem3": {
        25: Line(Figure(4.1433e-20, 6.95), Figure(5.9625e-20, 0.21), Figure(5.9491e-20, 0.05), 4, 19.1),
        50: Line(Figure(2.2129e-42, 44.1), Figure(6.2260e-42, 0.09), Figure(6.2264e-42, 0.06), 4, 2.20),
        100: Line(Figure(9.6025e-88, 12.9), Figure(1.7254e-86, 0.12), Figure(1.7268e-86, 0.11), 5, 1.38),
    },
    "tandem4-light": {
        25: Line(Figure(3.7499e-16, 11.2), Figure(5.0222e-16, 0.09), Figure(5.0084e-16, 0.15), 4, 0.38),
        50: Line(Figure(2.9876e-35, 38.2), Figure(1.3111e-34, 0.13), Figure(1.3548e-34, 0.11), 4, 1.58),
        100: Line(Figure(6.9845e-74, 59.5), Figure(1.3020e-72, 0.24), Figure(1.3076e-72, 0.11), 5, 0.82),
    },
    "feedforward-a": {
        25: Line(Figure(3.9347e-7, 1.90), Figure(4.0000e-7, 0.07), Figure(4.1613e-7, 5.68), 1, 0.03),
        50: Line(Figure(1.2630e-14, 3.05), Figure(1.3283e-14, 0.12), Figure(1.2725e-14, 4.07), 1, 0.08),
        100: Line(Figure(1.3025e-29, 10.3), Figure(1.2531e-29, 0.13), Figure(1.2572e-29, 5.56), 2, 0.02),
    },
    "feedforward-b": {
        25: Line(Figure(1.8357e-8, 3.85), Figure(1.9687e-8, 0.03), Figure(1.8217e-8, 3.00), 1, 0.02),
        50: Line(Figure(4.7725e-17, 2.98), Figure(5.2205e-17, 0.03), Figure(5.0114e-17, 3.45), 1, 0.01),
        100: Line(Figure(3.9708e-34, 8.03), Figure(3.6806e-34, 0.03), Figure(3.4001e-34, 2.04), 1, 0.01),
    },
    "feedback-a": {
        25: Line(Figure(2.4772e-20, 77.4), Figure(7.8930e-21, 0.02), Figure(8.0126e-21, 0.88), 5, 0.02),
        50: Line(Figure(8.7117e-43, 7.25), Figure(1.3883e-42, 0.01), Figure(1.3964e-42, 0.96), 5, 0.01),
        100: Line(Figure(2.3596e-86, 2.60), Figure(3.9535e-86, 0.01), Figure(3.9790e-86, 0.71), 6, 0.01),
    },
    "feedback-b": {
        25: Line(Figure(7.3235e-6, 9.21), Figure(9.9834e-6, 0.09), Figure(9.9668e-6, 0.32), 13, 1.49),
        50: Line(Figure(8.4150e-12, 10.4), Figure(1.4585e-11, 0.29), Figure(1.4669e-11, 0.78), 13, 1.96),
        100: Line(Figure(1.6348e-23, 33.3), Figure(2.0064e-23, 0.57), Figure(2.0426e-23, 0.62), 13, 6.16),
    },
}

_HEAD = """## State-dependent heuristics (Nicola and Zaburnenko 2005)

The paper's estimates have 1,000,000 paths each, and those here {paths:,}. `ce-state` stands for the paper's
adaptive method. `sdh` runs twice: as the paper's formula with the paper's dependence range b, and with
the form and ranges that its pilot picks. Gain is the variance reduction ratio over the adaptive method:
that method's seconds times squared relative error, over the same for `sdh`. Seconds here include learning
and pilots. Both forms of `sdh` leave out the move that would empty the network.
"""


def printed() -> Iterator[tuple[str, Figure, Figure]]:
    for number, (name, lines) in enumerate(_TABLES.items(), 1):
        for level, line in lines.items():
            for label, estimate in (("adaptive", line.adaptive), ("SDH", line.sdh)):
                yield f"Heuristics, Table {number}, level {level}, {label}", estimate, truth(name, level)


def section(bench: Bench) -> str:
    paths = bench.paths(_PATHS)
    parts, fixed = [_HEAD.format(paths=paths)], []
    for number, (name, lines) in enumerate(_TABLES.items(), 1):
        rows = []
        for level in bench.levels(lines):
            line, true = lines[level], truth(name, level)
            pw, adaptive, tuned = (
                bench.run(name, level, method, replications=paths) for method in ("pw", "ce-state", "sdh")
            )
            literal = bench.run(
                name, level, "sdh", replications=paths, dependence_range=line.dependence_range
            )
            fixed.append((f"`{name}`", level, pw, true))
            runs = [
                ("`pw`", line.pw, pw, "", ""),
                ("`ce-state`", line.adaptive, adaptive, "", ""),
                (
                    f"`sdh`, b = {line.dependence_range}",
                    line.sdh,
                    literal,
                    line.gain,
                    _gain(literal, adaptive),
                ),
                (f"`sdh`, pilot: {tuned.details.get('form')}", None, tuned, "", _gain(tuned, adaptive)),
            ]
            for label, paper, result, paper_gain, gain in runs:
                start = [str(level), figure(true)] if result is pw else ["", ""]
                rows.append(
                    [*start, label, *judged(paper, true), *outcome(result, true), str(paper_gain), gain]
                )
        head = ["Level", "True", "Method", "Paper", "Off", *RESULT_COLUMNS, "Paper's gain", "Gain"]
        parts += [f"### Table {number}: `{name}`\n", table(head, rows)]
    return "\n".join([*parts, _where_pw_fails(fixed)])


def _gain(result: Result, reference: Result) -> str:
    if not result.rel_error or not reference.rel_error:
        return ""
    return f"{reference.seconds * reference.rel_error**2 / (result.seconds * result.rel_error**2):.2g}"


def _where_pw_fails(runs: list[tuple[str, int, Result, Figure]]) -> str:
    wrong = [
        (name, level, result, estimate, true)
        for name, level, result, true in runs
        if (estimate := figure_of(result)) and abs(estimate.distance(true)) > FAR
    ]
    flagged = sum(result.status != "ok" for _, _, result, _ in runs)
    vouched = sum(result.status == "ok" for _, _, result, _, _ in wrong)
    rows = [
        [name, str(level), f"{estimate.value / true.value:.3f}", *outcome(result, true)]
        for name, level, result, estimate, true in wrong
    ]
    return f"""### Where `pw` fails

One fixed tilt fills one node. It almost never draws the paths on which other nodes fill too, though they
carry much of the probability. So the estimate comes out low, and its error bar does not show it.
Of the {len(runs)} runs above, {flagged} did not end `ok`. The {len(wrong)} below are more than {FAR} standard
errors off, and {vouched} of them ended `ok`.

{table(["Case", "Level", "Here / true", *RESULT_COLUMNS], rows)}"""
