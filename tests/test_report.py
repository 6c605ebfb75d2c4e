import math
import re
from html.parser import HTMLParser

import numpy as np
import pytest

import distrare as dr
from distrare.api.studies import size, sweep
from distrare.cli import invoke
from distrare.model.problem import Problem
from distrare.report import diagram, typical_path
from distrare.report.page import write_report
from tests.truth import case

NAMES = ["</title><script>alert(1)</script>", r"$\frac{x$ & \"'", "w" * 90]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, name, attributes):
        self.tags.append(name)
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data + "\n"


def read(directory):
    """The page, once it is known to stand alone."""
    page = Page(write_report(directory).read_text(encoding="utf-8"))
    assert not {"script", "link", "img", "iframe"} & set(page.tags)
    ids = [value for key, value in page.attributes if key == "id"]
    assert len(ids) == len(set(ids))
    for key, value in page.attributes:
        for target in [value] if key.endswith(("href", "src")) else re.findall(r"url\((.*?)\)", value or ""):
            assert target.removeprefix("#") in ids
    assert not re.search(r"\b(nan|None)\b", page.text)
    return page


def awkward(**last):
    return dr.network(
        dr.node(NAMES[0], arrival_rate=1, service_rate=4, routing={NAMES[1]: 1}),
        dr.node(NAMES[1], service_rate=3, routing={NAMES[2]: 0.8, NAMES[1]: 0.1}),
        dr.node(NAMES[2], service_rate=2, routing={NAMES[0]: 0.1}, **last),
    )


def test_a_learned_run_has_every_part_and_names_stay_text(tmp_path):
    job = dr.overflow(awkward(), 20, nodes=NAMES[:2])
    result = dr.estimate(job, method="ce-state", rel_error=0.05, seed=1, out=tmp_path)
    page = read(tmp_path)
    parts = (
        "load 0.",
        "mean customers at each node",
        "relative error",
        "factor on the arrival rate",
        "weight, as a multiple of the mean",
    )
    for words in (result.summary().headline, *result.verdict, *parts, *NAMES):
        assert words in page.text


@pytest.mark.parametrize(
    ("job", "options", "words"),
    [
        (case("mm1", 1000), {"method": "exact"}, "product form"),
        (case("finite-loss"), {"method": "coupling"}, "by the method coupling"),
        (case("mesh20"), {"method": "reversal", "rel_error": 0.1}, "the other nodes"),
        (case("bursty-loss"), {"method": "exact"}, "does not show it"),
        (dr.loss(awkward(capacity=12)), {"method": "ce-state", "rel_error": 0.1}, "first loss"),
        (case("mm1", 100), {"method": "naive", "replications": 100}, "never seen"),
        (case("tandem4", 50), {"method": "ce-state", "max_seconds": 1e-6}, "provisional"),
        (dr.overflow(dr.tandem(1, [2], capacity=3), 9), {}, "The network"),
    ],
)
def test_any_run_has_a_report(tmp_path, job, options, words):
    dr.estimate(job, seed=1, out=tmp_path, **options)
    assert words in read(tmp_path).text


def test_sweeps_and_sizings_show_their_curve(tmp_path):
    swept = sweep("tandem2", "level=10,20", method="reversal", rel_error=0.05, seed=1, out=tmp_path / "a")
    text = read(tmp_path / "a").text
    assert "magnified" in text and all(cell in text for row in swept.summary().rows for cell in row)
    sized = size(dr.loss(awkward(capacity=3)), f"{NAMES[2]}.capacity", 1e-3, out=tmp_path / "b")
    assert f"{NAMES[2]}.capacity = {sized.value}" in read(tmp_path / "b").text


def test_customers_pile_up_at_the_bottleneck_by_either_way():
    job = dr.overflow(dr.tandem(1, [4, 2]), 40)
    solved, learned = (
        typical_path.typical_path(dr.estimate(job, method=method, rel_error=0.05, seed=1), Problem.of(job))
        for method in ("exact", "ce-state")
    )
    for route in (solved, learned):
        assert route.queues.sum(axis=1) == pytest.approx(route.counts, abs=0.02)
    # Given a high total, the first queue is geometric with the ratio of the loads, 1/2.
    assert solved.queues[-1] == pytest.approx([1, 39], abs=1e-6)
    # At the first passage the customer who has just arrived is there as well.
    assert learned.queues[2:, 0] == pytest.approx(2, abs=1)


def test_the_tilt_of_one_queue_swaps_its_rates():
    job = dr.overflow(dr.tandem(1, [2]), 40)
    result = dr.estimate(job, method="ce-state", seed=1)
    part = typical_path.tilt_slice(Problem.of(job), result.answer.measure, typical_path.halfway(result), 0)
    assert (part.arrivals[20], part.service[20]) == pytest.approx((2, 0.5), rel=0.1)


@pytest.mark.parametrize(
    "job", [case("mm1"), case("mesh20"), dr.tail(dr.tandem(1, [2] * 100), 5), dr.tail(awkward(), 5)]
)
def test_no_two_nodes_overlap_and_every_name_is_whole(job):
    drawing = diagram.diagram(job)
    found = re.findall(r'<rect x="(\S+)" y="(\S+)" width="(\S+)" height="(\S+)" rx="7"', drawing)
    corners, sizes = np.hsplit(np.array(sorted(set(found)), dtype=float), 2)
    assert len(corners) == len(job.network.nodes)
    gaps = (corners[:, None] - corners - sizes).max(axis=2)
    assert (np.maximum(gaps, gaps.T) + np.diag([math.inf] * len(corners))).min() > 10
    labels = "".join(Page("".join(re.findall(r"<text.*?</text>", drawing))).text.split())
    assert all("".join(name.split()) in labels for name in job.network.names)


def test_a_long_chain_is_broken_into_lines_that_fit_the_page():
    wide = diagram.diagram(dr.tail(dr.tandem(1, [2] * 100), 5)).split('class="diagram narrow"')[0]
    widths = [float(box.split()[2]) for box in re.findall(r'viewBox="(.*?)"', wide)]
    assert len(widths) > 10 and max(widths) < 1200


@pytest.mark.parametrize(
    ("job", "words"),
    [
        # A full M/M/1/K queue at load 1/2 has the probability 1 / (2^(K + 1) - 1).
        (
            dr.loss(dr.tandem("500/s", ["1000/s"], capacity=29)),
            "1 customer in 1.1 billion, or on average one every 25 d",
        ),
        (dr.loss(dr.tandem(1, [2], capacity=9)), "1 customer in 1,000"),
        (dr.tail(dr.tandem(1, [2]), 20), "30 s a year, on average"),
        (dr.overflow(dr.tandem(1, [2]), 20), "1 busy period in 1 million"),
    ],
)
def test_the_page_opens_with_the_answer_in_everyday_words(job, words, tmp_path):
    dr.estimate(job, out=tmp_path)
    text = read(tmp_path).text
    order = [f"That is about {words}.", "Where customers pile up", "The network", "How the answer was found"]
    assert (places := [text.index(part) for part in order]) == sorted(places)


def test_the_command(tmp_path, capfd):
    assert invoke(["report", str(tmp_path)]) == 2
    dr.estimate("mm1", level=5, method="exact", out=tmp_path)
    assert invoke(["report", str(tmp_path), "-o", str(tmp_path / "checkpoint.msgpack")]) == 2
    assert invoke(["report", str(tmp_path)]) == 0
    assert capfd.readouterr().out.strip() == str(tmp_path / "report.html")
