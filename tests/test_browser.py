"""The report in a real browser, at the width of a laptop's window and of a phone."""

import shutil

import pytest

import distrare as dr
from distrare.methods.explaining import tuning
from distrare.studies.explaining import levers

sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server", "--disable-quic"]
HOSTILE = "<img src=x onerror=alert(1)> & a very long name for a database"

CUT_OFF = """() => [...document.querySelectorAll('.scroll')]
    .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText.slice(0, 60))"""
LABELS_OUTSIDE = """() => [...document.querySelectorAll('figure svg text')].filter(text => {
    const own = text.getBoundingClientRect(), chart = text.closest('svg').getBoundingClientRect();
    return own.width && (own.left < chart.left - 2 || own.right > chart.right + 2
        || own.top < chart.top - 2 || own.bottom > chart.bottom + 2);
}).map(text => text.textContent)"""


def explained():
    call = {"to": HOSTILE, "timeout": "300 ms", "attempts": 2, "backoff": "20 ms", "cancel": True}
    network = dr.network(
        dr.node("client", arrival_rate="50/s", servers="unlimited", calls=[call]),
        dr.node(HOSTILE, service_rate="50/s", replicas=2, capacity=40),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(levers, "pairs", lambda *arguments: ())
        patch.setattr(levers, "changes", lambda *arguments: ())
        for name, value in {"BRIEF_TRACING": 0, "FEWEST_POPULATIONS": 24, "SCORE_ERROR": 1}.items():
            patch.setattr(tuning, name, value)
        asked = dr.delay(network, "500 ms", nodes=["client"])
        return dr.explain(asked, method="split", rel_error=0.2, seed=1, max_seconds=200)


RESULTS = {
    "explanation": explained,
    "checkout": lambda: dr.estimate("checkout", max_seconds=0.001),
    "classes": lambda: dr.estimate("priority-switch", max_seconds=0.001),
    "sweep": lambda: dr.sweep("mm1", "level=10:40:10"),
}


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.mark.parametrize("name", RESULTS)
def test_nothing_is_cut_off(browser, tmp_path, name):
    path, page, requests = dr.write_report(RESULTS[name](), tmp_path / "report.html"), browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    for width in (1100, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(LABELS_OUTSIDE) == []
        # On a phone a wide table scrolls within its own box.
        assert width < 700 or page.evaluate(CUT_OFF) == []
    assert set(requests) == {path.as_uri()}
    if name == "explanation":
        assert HOSTILE in page.locator(".way").first.inner_text()
        assert page.locator(".timeline i").first.bounding_box()["width"] > 100
