"""What tools write, each with the same sixty times."""

import datetime
import gzip
import itertools
import json
import random
import statistics

import numpy as np
import pandas as pd
import pytest

import distrare as dr
from distrare.input.jobfile import parse_job

chance = random.Random(3)
TIMES = [round(chance.lognormvariate(3.5, 0.6)) + 1 for _ in range(60)]
STARTS = [
    1_767_603_600_000 + each for each in itertools.accumulate(chance.randrange(100, 900) for _ in TIMES)
]
MEAN, MEAN_GAP = statistics.mean(TIMES), (STARTS[-1] - STARTS[0]) / 59
MEAN_OF_B = statistics.mean(TIMES[1::2])


def rows(*patterns, head="", foot=""):
    lines = [head] * bool(head)
    for n, (ms, start) in enumerate(zip(TIMES, STARTS, strict=True)):
        at = datetime.datetime.fromtimestamp(start / 1000, datetime.UTC)
        fields = {"n": n, "ms": ms, "s": f"{ms / 1000:.3f}", "start": start, "end": start + ms, "at": at}
        fields |= {"label": "ab"[n % 2], "epoch": start // 1000, "iso": at.isoformat(), "milli": start % 1000}
        lines += [pattern.format(**fields) for pattern in patterns]
    return "\n".join([*lines, foot])


ACCESS = '192.0.2.7 - - [{at:%d/%b/%Y:%H:%M:%S} +0000] "GET /{label}?rt=9 HTTP/1.1" 200 612 "-" "curl/8.500"'
PROXY = "Jan  5 09:00:00 lb haproxy[4]: 192.0.2.7:40 [{at:%d/%b/%Y:%H:%M:%S}.{milli:03}] web {label}/s1 "
JMETER = "{start},{ms},{label},200,OK,Users 1-1,text,true,,900,1"
POINT = '{{"type":"Point","metric":"%s","data":{{"time":"{iso}","value":%s,"tags":{{"name":"{label}"}}}}}}'
SAMPLE = '<httpSample t="{ms}" ts="{start}" s="true" lb="{label}"><httpSample t="1" lb="part"/></httpSample>'
EXPORTS = {
    "k6 CSV": (
        rows(
            "vus,{epoch},3,",
            "http_req_duration,{epoch},{ms}.000,{label}",
            head="metric_name,timestamp,metric_value,name",
        ),
        "name",
    ),
    "k6 JSON": (
        rows(POINT % ("vus", 3), POINT % ("http_req_duration", "{ms}"), head='{"type":"Metric"}'),
        "name",
    ),
    "JMeter CSV": (
        rows(
            JMETER,
            head="timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,m,bytes,Latency",
        ),
        "label",
    ),
    "JMeter CSV without headings": (rows(JMETER), "label"),
    "JMeter XML": (rows(SAMPLE, head='<?xml version="1.0"?>\n<testResults>', foot="</testResults>"), "label"),
    "JMeter XML left open": (rows(SAMPLE, head="<testResults>"), "label"),
    "Gatling 3.4": (rows("USER\ts\tSTART\t{start}", "REQUEST\t\t{label}\t{start}\t{end}\tOK\t "), "name"),
    "Gatling 2": (rows("REQUEST\tscenario\t{n}\t\t{label}\t{start}\t{end}\tOK\t "), "name"),
    "ApacheBench": (
        rows("{at:%c}\t{epoch}\t1\t2\t{ms}\t1", head="starttime\tseconds\tctime\tdtime\tttime\twait"),
        None,
    ),
    "HAProxy HTTP": (
        rows(PROXY + '0/0/1/2/{ms} 200 512 - - ---- 3/3/1/1/0 0/0 "GET /x HTTP/1.1"'),
        "backend",
    ),
    "HAProxy TCP": (rows(PROXY + "0/1/{ms} 512 -- 3/3/1/1/0 0/0"), "backend"),
    "nginx with keys": (rows(ACCESS + ' urt="0.001, 0.002" rt={s}'), None),
    "nginx without keys": (rows(ACCESS + " {s}"), None),
    "nginx ingress": (rows(ACCESS + " 81 {s} [shop-80] [] 192.0.2.9:80 612 0.001 200 f00"), None),
    "nginx JSON": (
        rows('{{"time":"{iso}","remote_addr":"::1","request_time":"{s}","upstream_response_time":"-"}}'),
        None,
    ),
    "JSON lines": (
        rows('{{"ts":"{iso}","http":{{"route":"{label}","status":200}},"took_ms":{ms}}}', head="starting"),
        "route",
    ),
    "JSON records": (
        json.dumps(
            [
                {"at": at, "route": "ab"[n % 2], "duration_ms": ms}
                for n, (at, ms) in enumerate(zip(STARTS, TIMES, strict=True))
            ],
            indent=1,
        ),
        "route",
    ),
    "key=value": (rows('{iso} level=info msg="a b=3" route={label} bytes=9{n} duration={ms}ms'), "route"),
}
BUCKETS = [(10, 50), (20, 80), (50, 99), ("+Inf", 100)]
PROMETHEUS = "# TYPE wait_ms histogram\nup 1\n" + "".join(
    "".join(f'wait_ms_bucket{{path="{path}",le="{le}"}} {count} # {{id="1"}} 3\n' for le, count in BUCKETS)
    + f'wait_ms_sum{{path="{path}"}} {total}\nwait_ms_count{{path="{path}"}} 100\n'
    for path, total in (("a", 1400), ("b", 1600))
)
HDR = """       Value     Percentile TotalCount 1/(1-Percentile)

       2.000 0.000000000000          1           1.00
      10.000 0.500000000000         50           2.00
      20.000 0.800000000000         80           5.00
      50.000 0.990000000000         99         100.00
      70.000 0.995000000000        100         200.00
      70.000 1.000000000000        100
#[Mean    =       15.000, StdDeviation   =       11.000]
"""
TALLIES = {
    "bounds": "from_ms,to_ms,count\n0,10,50\n10,20,30\n20,50,19\n50,inf,1",
    "ranges": "latency;requests\n0-10 ms;50\n10-20 ms;30\n20-50 ms;19\n>50 ms;1",
    "intervals of pandas": 'latency_ms,count\n"(0, 10]",50\n"(10, 20]",30\n"(20.0, 50.0]",19\n"(50, inf]",1',
    "cumulative": "le_ms,count\n10,50\n20,80\n50,99\n+Inf,100",
    "upper bounds": "Bin (ms)\tFrequency\n10\t50\n20\t30\n50\t19\nMore\t1",
    "lower bounds": "bucket_ms,count\n0,50\n10,30\n20,19\n50,1",
}


@pytest.fixture
def read(tmp_path):
    def read(content, key="service", **keys):
        (tmp_path / "export").write_bytes(content if isinstance(content, bytes) else content.encode())
        node = {"arrival_rate": 1e-9} if key == "service" else {"service_rate": 1e9}
        node[key] = {"dist": "empirical", "file": "export"} | keys
        job = parse_job({"time_unit": "ms", "node": [node], "event": {"level": 3}}, tmp_path)
        return getattr(job.network.nodes[0], key)

    return read


def warned(law):
    return " ".join(law.origin.source.warnings)


RESAVED = {
    "as it is": lambda text: text,
    "gzip": lambda text: gzip.compress(text.encode()),
    "Windows": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode(),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "blank lines": lambda text: "\n\n" + text.replace("\n", " \n\n"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_is_read_with_no_keys(read, name):
    text, label = EXPORTS[name]
    for resave in RESAVED.values():
        assert read(resave(text)).mean_time == pytest.approx(MEAN)
    assert read(text).origin.source.format
    assert read(text, "arrival").mean_time == pytest.approx(MEAN_GAP, rel=0.05)
    if label:
        ((heading, kinds),) = read(text).origin.source.labels
        assert heading.endswith(label) and kinds == (("a", 30), ("b", 30))
        assert read(text, where={label: "b"}).mean_time == pytest.approx(MEAN_OF_B)


@pytest.mark.parametrize("name", ["k6 CSV", "JMeter CSV"])
def test_a_spreadsheet_may_have_saved_it(read, name):
    text = "Run of Monday\n\n" + EXPORTS[name][0].replace(",", ";").replace(".000", ",000").replace(
        "true", "TRUE"
    )
    assert read(text).mean_time == pytest.approx(MEAN)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(TIMES),
        json.dumps({"unit": "ms", "times": TIMES}),
        pd.Series(TIMES).to_json(),
        pd.Series(TIMES).to_json(orient="split"),
        pd.DataFrame({"id": range(60), "latency": TIMES}).to_json(),
        pd.Series(TIMES).to_csv(),
        pd.Series(TIMES).to_csv(header=False),
        pd.Series(TIMES).sort_values().to_csv(),
        pd.Series(TIMES, index=range(5, 305, 5)).sample(frac=1, random_state=1).to_csv(),
        pd.Series(TIMES, name="latency").sort_values().to_csv(),
    ],
)
def test_lists_and_series(read, text):
    assert sorted(read(text).samples) == sorted(TIMES)


def test_masked_times_are_left_out():
    law = {"dist": "empirical", "samples": np.ma.masked_greater([1.0, 3.0, 9999.0], 100)}
    assert dr.node("a", service=law).service.samples == (1, 3)


def test_other_columns_and_metrics_keep_their_units(read):
    assert read(EXPORTS["nginx with keys"][0], column="urt").mean_time == pytest.approx(3)
    assert read(EXPORTS["HAProxy HTTP"][0], column="Tr").mean_time == 2
    waiting = EXPORTS["k6 CSV"][0].replace("vus", "http_req_waiting")
    assert read(waiting, column="http_req_waiting").mean_time == 3
    assert read(waiting, where={"metric_name": "http_req_waiting"}).mean_time == 3


def test_failures_and_aborted_requests_are_told_of(read):
    assert "2 of requests that failed" in warned(read(EXPORTS["JMeter CSV"][0].replace("true", "false", 2)))
    assert (
        read(EXPORTS["JMeter CSV"][0].replace("true", "false", 2), where={"success": True}).measured_count
        == 58
    )
    assert "no time is given on line 1" in warned(
        read(EXPORTS["HAProxy HTTP"][0].replace("/2/", "/-1/", 1), column="Tr")
    )


def test_a_log_of_busy_times_says_that_they_include_queueing(read):
    assert warned(read(EXPORTS["JMeter CSV"][0])) == ""
    assert "under way at once" in warned(read(rows("{iso},{ms}0", head="time,latency_ms")))
    one_by_one = zip(itertools.accumulate(TIMES, initial=STARTS[0]), TIMES, strict=False)
    assert warned(read("time,latency_ms\n" + "".join(f"{at},{ms}\n" for at, ms in one_by_one))) == ""


def test_histograms_keep_their_shares_and_their_mean(read):
    for law, mean in (
        (read(PROMETHEUS), 15),
        (read(PROMETHEUS, where={"path": "b"}), 16),
        (read(HDR, unit="ms"), 15),
    ):
        assert law.mean_time == pytest.approx(mean)
        assert np.exp(-law.hazard_at(np.array([10.0, 20, 50]))) == pytest.approx([0.5, 0.2, 0.01])
    assert "hides how long the 1% of the times over 50 ms" in warned(read(PROMETHEUS))
    assert read(PROMETHEUS).measured_count == 200


@pytest.mark.parametrize("name", TALLIES)
def test_tables_of_buckets(read, name):
    for resave in RESAVED.values():
        law = read(resave(TALLIES[name]))
        assert (law.bounds, law.counts, law.over) == ((0, 10, 20, 50), (50, 30, 19), 1)
    assert read(TALLIES[name], dist="histogram", mean="0.014 s").mean_time == pytest.approx(14)


def test_counts_beside_times_are_weights_unless_the_times_may_be_bounds(read):
    law = read("latency_ms,count\n12,900\n13,90\n47,10")
    assert (law.dist, law.mean_time, law.measured_count) == ("weighted", pytest.approx(12.44), 1000)
    rounded = "latency_ms,count\n10,900\n20,90\n50,10"
    assert (read(rounded, dist="weighted").mean_time, read(rounded, dist="histogram").bounds) == (
        11.3,
        (0, 10, 20, 50),
    )


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M",
        "%d %b %Y %H:%M",
        "%FT%R+02:00",
    ],
)
def test_a_time_may_lie_between_two_moments(read, form):
    days = [datetime.datetime(2026, 1, day, 9) for day in (2, 5, 20)]
    lines = [
        f"P{n},{day:{form}},{day + datetime.timedelta(hours=30 * n):{form}}" for n, day in enumerate(days, 1)
    ]
    law = read("\n".join(["patient,in,out", *lines, f"P4,{days[0]:{form}},"]), start="in", end="out")
    assert law.samples == pytest.approx([30 * 3.6e6, 60 * 3.6e6, 90 * 3.6e6])
    assert "missing on line 5" in warned(law)


def test_moments_may_be_the_readings_of_any_clock(read):
    assert read("begin_s,end_s\n1.5,2\n7,9", start=1, end=2).samples == (500, 2000)
    assert read("a,b\n2026-03-29T01:30+01:00,2026-03-29T03:30+02:00", start="a", end="b").samples == (3.6e6,)
    moments = "arrival_s\n" + "\n".join(str((start - STARTS[0]) / 1000) for start in STARTS)
    assert read(moments, "arrival").mean_time == pytest.approx(MEAN_GAP)
    assert read(rows("{iso},{ms}", head="time,gap_ms"), "arrival").mean_time == pytest.approx(MEAN)


def suggested(read, seconds):
    """The keys that a warning offers for arrivals at those times."""
    import tomllib

    law = read("time\n" + "\n".join(f"{1_767_571_200 + second:.6f}" for second in seconds), "arrival")
    return tomllib.loads(warned(law).partition("; use ")[2])


def test_bunched_arrivals_get_their_bursts(read):
    rng, seconds, now = np.random.default_rng(1), [], 0.0
    for rate, mean in [(1, 40), (20, 5)] * 250:
        length = rng.exponential(mean)
        seconds += sorted(now + length * rng.random(rng.poisson(rate * length)))
        now += length
    law = dr.node("a", **suggested(read, seconds), service_rate=1).arrival
    assert law.rates == pytest.approx((1, 20), rel=0.35)
    assert (-1 / law.generator[0][0], -1 / law.generator[1][1]) == pytest.approx((40, 5), rel=0.35)


@pytest.mark.parametrize("days", [1, 5])
def test_arrivals_that_follow_the_day_get_their_schedule(read, days):
    rng, rates = np.random.default_rng(1), 0.06 + 0.04 * np.sin(np.arange(24) * np.pi / 12)
    seconds = [
        3600 * (hour + part)
        for hour in range(24 * days)
        for part in rng.random(rng.poisson(3600 * rates[hour % 24]))
    ]
    schedule = dr.node("a", **suggested(read, sorted(seconds)), service_rate=1).arrival_schedule
    assert schedule.period == 86400 and schedule.values == pytest.approx(rates, abs=0.02)


@pytest.mark.parametrize("shape", [0.3, 1, 5])
@pytest.mark.parametrize("mean", [0.1, 100])
def test_independent_gaps_get_no_warning(read, shape, mean):
    assert suggested(read, np.cumsum(np.random.default_rng(2).gamma(shape, mean / shape, 3000))) == {}


def test_a_log_gives_a_schedule_too(tmp_path):
    (tmp_path / "access.log").write_text(EXPORTS["HAProxy HTTP"][0])
    rates = {"file": tmp_path / "access.log", "period": "10 s", "step": "5 s"}
    assert dr.node("a", arrival_rate=rates, service_rate=1).arrival_rate == pytest.approx(
        1000 / MEAN_GAP, rel=0.05
    )


BOMB = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]><testResults>&d;</testResults>'


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (BOMB, {}, "DOCTYPE"),
        (HDR, {}, "names no unit"),
        (HDR[: HDR.index("      70.000")], {"unit": "ms"}, "cut short"),
        (PROMETHEUS + PROMETHEUS, {}, "keep one scrape"),
        (PROMETHEUS.replace("1400", "-1000"), {"where": {"path": "c"}}, 'use "a" or "b"'),
        (PROMETHEUS.replace("1400", "1").replace("1600", "1"), {}, "can have that mean"),
        (PROMETHEUS + PROMETHEUS.replace("wait", "db"), {}, 'set column to "wait_ms" or "db_ms"'),
        (EXPORTS["JMeter CSV"][0], {"unit": "s"}, "are in ms"),
        (EXPORTS["JMeter CSV"][0], {"where": {"label": "c"}}, 'use "a" or "b"'),
        (EXPORTS["JMeter CSV"][0], {"where": {"lable": "a"}}, 'did you mean "label"'),
        (EXPORTS["HAProxy HTTP"][0].replace("/2/", "/2/+", 1), {}, "line 1 is censored"),
        ("a,b\n01/02/2026,03/02/2026", {"start": 1, "end": 2}, "the day or the month may come first"),
        ("a,b\n2026-01-02,2026-01-01", {"start": 1, "end": 2}, "line 2 ends at"),
        ("latency_ms,count\n10,900\n20,90\n50,10", {}, 'dist = "histogram"'),
        (
            "time,count\n" + "".join(f"{1_767_603_600 + 60 * n},{n}\n" for n in range(9)),
            {"key": "arrival"},
            "a schedule",
        ),
        ('{"resourceSpans": []}', {}, "distrare import"),
        ("a,b\n46027.4,46033.6", {"start": 1, "end": 2}, "a spreadsheet's date"),
        (EXPORTS["ApacheBench"][0] + "Total\t0\t60\t120\t2400\t60", {}, "is a summary"),
        ("[1, 2", {}, "cut short"),
        ("[" * 100_000, {}, "nested too deeply"),
        (gzip.compress(b"1\n" * 999)[:-9], {}, "cut short or damaged"),
        (gzip.compress(b" " * 2**20) * 1000, {}, "expands over 200 times"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 40 else "",
)
def test_refusals_name_the_cause(read, text, keys, words):
    with pytest.raises(dr.InputError, match=words):
        read(text, **keys)


def test_all_the_mistakes_of_a_file_come_together(read):
    with pytest.raises(dr.InputError, match=r"(?s)4 mistakes.*line 3 .*line 5 .*line 6 .*line 8 "):
        read("id,latency_ms\na,5\nb,oops\nc,6\nd,-4\ne,>900\nf,7\ng,8,9\nh,3")
    with pytest.raises(dr.InputError, match="over 20 mistakes"):
        read("latency_ms\n5\n" + "-1\n" * 500)


def test_all_the_mistakes_of_a_job_come_together():
    nodes = [
        {"name": "a", "arival_rate": 1, "service_rate": -2, "routing": {"z": 1}},
        {"name": "b", "service_rate": 1, "servers": 3, "capacity": 2},
        {"name": "c", "service": {"dist": "empirical", "file": "nowhere.csv"}, "calls": ["y"]},
    ]
    with pytest.raises(dr.InputError, match="8 mistakes") as caught:
        parse_job({"node": nodes, "event": {"level": "many", "nodes": ["x"]}})
    assert all(
        word in str(caught.value)
        for word in ("arival", "-2", '"z"', "capacity", "nowhere", '"y"', "many", '"x"')
    )


def test_a_list_of_keys_is_whole():
    with pytest.raises(dr.InputError) as caught:
        parse_job({"node": [{"service_rate": 1, "zzz": 1}]})
    assert " more" not in str(caught.value) and '"admit"' in str(caught.value)


def garbled(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, length = rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 5, 50])
        noise = rng.choice(
            [b"", b"\n", b'"', b",", b"\t", b"-", b"1e999", b"nan", b"9" * 30, b"{", b"]", rng.randbytes(2)]
        )
        data = data[:at] if rng.random() < 0.25 else data[:at] + noise + data[at + length :]
    return data


def is_clear(attempt):
    """Whether it gives a reading, or an error in plain text. Any other exception fails the test."""
    try:
        return bool(attempt())
    except dr.InputError as error:
        return all(line.isprintable() for line in str(error).split("\n")) and len(str(error)) < 20_000


SAMPLES = {name: "\n".join(text.split("\n")[:12]) for name, (text, _) in EXPORTS.items()}
SAMPLES |= TALLIES | {
    "Prometheus": PROMETHEUS,
    "HdrHistogram": HDR,
    "JSON records": EXPORTS["JSON records"][0],
}
SAMPLES |= {"weights": "ms,count\n12,9\n13,4\n47,1", "columns": pd.DataFrame({"ms": TIMES[:9]}).to_json()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_cut_and_garbled_files_give_a_reading_or_a_clear_error(read, name, rounds=30):
    rng = random.Random(name)
    others = [
        {"unit": "ms"},
        {"key": "arrival"},
        {"start": 1, "end": 2},
        {"where": {"name": "a"}},
        {"dist": "histogram"},
    ]
    for number in range(rounds):
        keys = rng.choice(others) if number % 2 else {}
        assert is_clear(lambda: read(garbled(SAMPLES[name].encode(), rng), **keys).mean_time)  # noqa: B023
