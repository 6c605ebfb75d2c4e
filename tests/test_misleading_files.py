"""Files whose numbers are not a sample of lengths of time, and files of times that look like them."""

import itertools
import random
import statistics

import pytest

import distrare as dr
from distrare.errors import InputError
from distrare.input.reading import read_samples

chance = random.Random(1)
TIMES = [round(chance.lognormvariate(3, 0.8), 2) + 0.001 for _ in range(30)]
MOMENTS = list(itertools.accumulate(chance.expovariate(1) for _ in TIMES))
ROWS = [
    {
        "n": n,
        "time": f"{time:.3f}",
        "whole": round(time),
        "sorted": f"{sorted(TIMES)[n]:.3f}",
        "rank": f"{(n + 1) / len(TIMES):.4f}",
        "size": chance.randrange(300, 9000),
        "status": 404 if n % 7 == 3 else 200,
        "flag": int(n % 3 == 0),
        "moment": f"{MOMENTS[n]:.2f}",
        "epoch": 1_780_000_000 + 7 * n,
        "clock": f"00:{n + 10}:05",
    }
    for n, time in enumerate(TIMES)
]
ACCESS = '10.1.1.1 - - [02/Jun/2026:{clock} +0000] "GET / HTTP/1.1" {status} {size}'
BALANCER = "Jun 2 {clock} lb haproxy[9]: 10.1.1.1:80 in out/a 0/0/0/1/{whole} 200 77 - - ----"


def table(heading, *patterns):
    """The patterns take turns."""
    lines = (pattern.format(**row) for row, pattern in zip(ROWS, itertools.cycle(patterns)))
    return "\n".join([heading, *lines])


@pytest.fixture
def read(tmp_path):
    def read(text, column=None):
        (tmp_path / "times.csv").write_text(text)
        return read_samples(tmp_path / "times.csv", column)

    return read


def cases(*rows):
    return [pytest.param(*row, id=f"{number}-{row[-1]}") for number, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("text", "column", "words"),
    cases(
        (
            table("metric_name,timestamp,value", "vus,{epoch},3", "http_req_duration,{epoch},{time}"),
            "value",
            'pools several metrics, .* "vus" and "http_req_duration"',
        ),
        ("percentile,latency_ms\n50,12\n90,40\n99,95", "latency_ms", "table of percentiles"),
        ("p,latency_ms\n50,12\n90,40\n99,95", "latency_ms", "table of percentiles"),
        ("Latency Distribution\n50% 1.2ms\n75% 4.0ms\n99% 9.5ms", 2, "table of percentiles"),
        ("url,quantile,ms\n/a,0.5,9\n/a,0.99,70\n/b,0.5,3\n/b,0.99,20", "ms", "table of percentiles"),
        ("name,ms\np50,12\np90,40\np99,95", "ms", "table of percentiles"),
        ('t{quantile="0.1"} 5\nt{quantile="0.5"} 80\nt{quantile="0.9"} 81', 2, "table of statistics"),
        ("latency_ms,count\n10,900\n20,90\n50,3", "latency_ms", "histogram"),
        ("latency_ms,count\n10,900\n20,90\n50,3", "count", "histogram"),
        ("seconds,probability\n1,0.5\n2,0.3\n10,0.2", "seconds", "histogram"),
        ("# Histogram\n1 7\n2 90\n3 31\n4 8\n5 1", 2, "histogram"),
        ("ms,count\n" + "10,4\n20,90\n30,31\n40,7\n50,1\n" * 2, "ms", "histogram"),
        (table("", BALANCER), 3, 'timestamps.* cut the times out of text such as "0/0/0/1/'),
        (table("order,order_time", "x,{epoch}"), "order_time", "holds timestamps"),
        (table("", "{status}"), 1, "holds status codes"),
        (table("url,response", "/a,{status}"), "response", "holds status codes"),
        ("12.5, 40.1, 9.7, 33.0, 18.2", 2, "one time on each line"),
    ),
)
def test_what_is_no_sample_is_refused_with_or_without_its_column(read, text, column, words):
    with pytest.raises(InputError, match=words):
        read(text, column)
    with pytest.raises(InputError):
        read(text)


@pytest.mark.parametrize(
    ("text", "column", "words"),
    cases(
        (table("_value,_field", "{time},db", "{size},net"), "_value", "pool several metrics"),
        (table("", "api.latency {time} {epoch}", "api.hits {size} {epoch}"), 2, "pool several metrics"),
        (table("", "real\t0m{time}s", "user\t0m0.1s", "sys\t0m0.2s"), 2, "pool several metrics"),
        ("0.5,12\n0.9,40\n0.999,95", 2, "table of percentiles"),
        (table("host,p99 latency", "a,{time} ms"), 2, "names a statistic"),
        (table("query,avg_time_ms", "q{n},{time}"), 2, "names a statistic"),
        ("latency_ms,requests\n31,900\n12,90\n50,3", "latency_ms", "histogram"),
        ("7 1ms\n90 2ms\n31 4ms\n8 8ms\n1 16ms", 2, "histogram"),
        ("bucket_ms,seen\n1,7\n5,90", 1, "bins of a histogram"),
        (table("patient,readmitted", "x,{flag}"), "readmitted", "hold flags"),
        (table("time_s,event", "{moment},arrival"), "time_s", "readings of a clock"),
        (
            "Percentage served,Time in ms\n" + "".join(f"{n},{n * n + 5}\n" for n in range(101)),
            2,
            "table of percentiles",
        ),
        (table("order,on_time", "x,{flag}"), "on_time", "hold flags"),
        (
            table("name,value", "vus,3", "data_sent,{size}", "iterations,1", "req_duration,{time}"),
            2,
            "several metrics",
        ),
        ("ms,observed\n1,900\n2,500\n3,100\n7,4\n19,1", "ms", "histogram"),
    ),
)
def test_a_strong_sign_is_refused_and_only_warned_of_once_the_column_is_named(read, text, column, words):
    with pytest.raises(InputError, match=r"set column to|no column seems"):
        read(text)
    assert words in " ".join(read(text, column).source.warnings)


@pytest.mark.parametrize(
    ("text", "column"),
    cases(
        (table("id,checkout", "{n},{time}"), None),
        (table("seconds", "{sorted}"), None),
        (table("n,latency_ms", "{n},{sorted}"), None),
        (table("counter,minutes", "north,{time}", "south,{time}"), None),
        (table("kind,seconds", "cpu,{time}", "io,{time}"), None),
        (table("metric,value", "east.latency,{time}", "west.latency,{time}"), None),
        (table("order,bin_pick_s", "{n},{time}"), None),
        (table("std_service_time", "{time}"), None),
        (table("upload_10_mb", "{time}"), None),
        (table("Anna,Max", "{whole},{time}"), "Max"),
        (table("op,latency_ms", "min,{time}", "max,{time}"), "latency_ms"),
        (table("weight,service_s", "{size},{sorted}"), "service_s"),
        (table("latency_ms,cdf", "{sorted},{rank}"), "latency_ms"),
    ),
)
def test_times_open_though_a_word_or_their_order_recalls_such_files(read, text, column):
    assert sorted(read(text, column).values) == pytest.approx(sorted(TIMES))


@pytest.mark.parametrize("text", [table("0", "{time}"), table("gap\n0", "{time}")])
def test_a_first_time_of_zero_is_kept(read, text):
    assert read(text).values.tolist() == pytest.approx([0, *TIMES])


@pytest.mark.parametrize(
    ("text", "words"),
    cases(
        (table("", ACCESS), "nothing says that column 8"),
        (table("", ACCESS + " x={time}"), 'cut the times out of text such as "x='),
        (table("", ACCESS + " {whole}"), r"set column to 8 \(which begins with .*\) or 9"),
        (table("", "BenchmarkGet-8\t{size}\t{time} ns/op"), "nothing says that column 2"),
        (table("", '{{"price": {time}, "item": "a", "sizes": [1, {size}, 3]}}'), "nothing says"),
        (table("order,price", "x,{time}"), 'nothing says that column "price"'),
        (table("url,response_length", "/a,{size}"), 'nothing says that column "response_length"'),
        (table("bytes", "{size}"), "suggests sizes"),
        (table("metric,value", "data_sent,{size}"), 'nothing says that the metric "data_sent"'),
    ),
)
def test_a_column_is_not_taken_for_want_of_another(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("column", ["id", "status", "sent"])
def test_a_wrong_column_is_refused_with_the_right_one(read, column):
    with pytest.raises(InputError, match=r'which may be "took"\.'):
        read(table("id,status,sent,cached,took", "{n},{status},{epoch},{flag},{time}"), column)


def test_a_metric_is_noticed_however_late_and_rare(read):
    rows = ["metric,value", *(f"latency,{TIMES[n % 30]}" for n in range(1200))]
    assert read("\n".join(rows)).source.used == 1200
    with pytest.raises(InputError, match='"latency" and "vus"'):
        read("\n".join([*rows[:1100], "vus,5", *rows[1100:]]))


@pytest.mark.parametrize(
    ("text", "column", "words"),
    cases(
        (table("", "{status},{time}"), None, "only because no other fits"),
        (table("timestamp,value", "{epoch},{time}"), None, "only because no other fits"),
        (table("url,latency_ms", "/a,{time}", "/b,{size}"), None, 'as long for "/b" as for "/a"'),
        (table("phase,latency_ms", "dns,{time}", "tls,{time}"), None, "several kinds are pooled"),
        (table("latency_ms,count", "{time},{size}"), "latency_ms", "a row stands for many"),
        (table("bytes", "{size}"), "bytes", "suggests sizes"),
        (table("", ACCESS), 8, "follows the status code"),
        (table("", BALANCER), 2, "never changes"),
        (table("", "{sorted}"), None, "keep going up"),
        (table("0", "{whole}"), None, "if it is a heading"),
        (table("0", "{time}"), None, "if it is a heading"),
        (table("", "{clock}"), None, "seems to hold timestamps"),
        (table("", "{moment}"), None, "readings of a clock"),
        (table("id,checkout", "{n},{time}"), None, "only because no other fits"),
        (table("host,2026", "a,{time}"), 2, "if it is a heading"),
    ),
)
def test_a_weaker_sign_gives_a_warning(read, text, column, words):
    assert words in " ".join(read(text, column).source.warnings)


@pytest.mark.parametrize(
    ("text", "column"),
    cases(
        (table(",0", "{n},{time}"), None),
        (table(",0", "{n},{time}"), 2),
        (table("Checkout in June\n\n,0", "{n},{time}"), None),
        (table(",0,", "{n},{time},"), None),
        (table(",0", "{epoch},{time}"), None),
        (table("request,0", "{n},{time}"), 2),
        (table(",0,1", "{n},{size},{time}"), 3),
        (table("", "{status},{time}"), 2),
        (table("", ACCESS + " {time}"), 9),
        (table("host,checkout", "a,{time}"), "checkout"),
        (table("metric_name,timestamp,metric_value", "http_req_duration,{epoch},{time}"), None),
        (table("latency,cached", "{time},{flag}"), None),
        (table("time,latency_ms", "2026-06-02 {clock}.250,{time}"), None),
        (table("ticket,counter,service_time", "{n},east,{time}", "{n},west,{time}"), None),
        (table("patient,stay", "P{n},{time}"), None),
        (table("Nr;Wartezeit", "{n};{time}"), None),
        (table("url,end_to_end", "/a,{time}"), None),
        (table("rank,latency_ms,bytes", "{n},{sorted},{size}"), None),
        (table("latency_ms,count", "{time},1"), "latency_ms"),
    ),
)
def test_times_that_look_like_such_files_are_read_without_a_warning(read, text, column):
    measured = read(text, column)
    assert sorted(measured.values) == pytest.approx(sorted(TIMES))
    assert measured.source.warnings == ()


@pytest.mark.parametrize("cell", ["flag", "status", "moment", "n"])
def test_a_heading_that_names_a_duration_and_its_unit_is_believed(read, cell):
    measured = read(table("latency_ms", f"{{{cell}}}"))
    assert measured.values.tolist() == [float(row[cell]) for row in ROWS]


def test_a_warning_reaches_the_result(tmp_path):
    (tmp_path / "times.csv").write_text(table("", "{status},{time}"))
    network = dr.tandem(1e-6, [{"dist": "empirical", "file": tmp_path / "times.csv"}])
    assert network.nodes[0].service.mean_time == pytest.approx(statistics.mean(TIMES))
    assert "set column to 2" in " ".join(dr.estimate(dr.overflow(network, 1)).warnings)
