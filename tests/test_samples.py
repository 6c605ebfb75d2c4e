"""Files of measured times, as people and spreadsheets save them."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distrare as dr
from distrare.cli import invoke
from distrare.errors import InputError
from distrare.input import samples
from distrare.input import text as decoding
from distrare.input.numerals import AmbiguousNumberError, read_number
from distrare.input.reading import read_samples

EXPORTS = Path(__file__).parent / "times"
TIMES = [0.25, 1.5, 1234.75, 3]


def read(folder, text, column=None, coding="utf-8"):
    (folder / "times.csv").write_bytes(text.encode(coding))
    return read_samples(folder / "times.csv", column).values.tolist()


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("0.25\n1.5\n1234.75\n3", None),
        ("# measured\n\nseconds\n0.25\n\n1.5\n1234.75\n3\n\n", None),
        ("0,25\n1,5\n1234,75\n3\n", None),
        ("Zeit\n0,25\n1,5\n1.234,75\n3,0\n", None),
        ('"0.25"\n"1.5"\n"1,234.75"\n"3"\n', None),
        ("host,seconds\na,0.25\nb,1.5\nc,1234.75\nd,3\n", None),
        ("id,Service Time\n1,0.25\n2,1.5\n3,1234.75\n4,3\n", "service_time"),
        ("1,0.25\n2,1.5\n3,1234.75\n4,3\n", 2),
        ("id,s\n1,0.25\n2,1.5\nid,s\n3,1234.75\n4,3\n5,\n", "s"),
        ("Export of May\n;\nid;Dauer\n;[s]\n1;0,25\n2;1,5\n;\n3;1 234,75\n4;3\n", "dauer"),
        ("sep=;\nid;s\n1;0,25\n2;1,5\n3;1234,75\n4;3\n", "2"),
        ('note,s\n"a, b","0,25"\n"two\nlines","1,5"\nc,"1234,75"\nd,3\n', "s"),
        ("id\ts\n1\t2.5E-1\n2\t+1.5\n3\t1234.75\n4\t3\n", "s"),
        ("id     s\n 1  0.25\n 2   1.5\n 3  1234.75\n 4     3\n", "s"),
    ],
)
@pytest.mark.parametrize("coding", ["utf-8-sig", "utf-16"])
def test_every_form_gives_the_same_times(tmp_path, text, column, coding):
    assert read(tmp_path, text.replace("\n", "\r\n"), column, coding) == TIMES


def test_a_heading_settles_whether_a_comma_parts_columns(tmp_path):
    assert read(tmp_path, "id,ms\n1,25\n2,50\n", "ms") == [25, 50]
    assert read(tmp_path, "ms\n1,25\n2,50\n") == [1.25, 2.5]


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("1,25\n2,50\n", None, "decimal comma or two columns"),
        ("ms\n1,250\n2,500\n", None, "decimals or thousands"),
        ("id;ms\n1;1,5\n2;2.5\n", "ms", "line 3"),
        ("a,b\n7,0.5\n2,0.7\n", None, 'set column to "a" or "b"'),
        ("id,seconds\n1,0.5\n2,0.7\n", "second", 'did you mean "seconds"'),
        ("id,ms\n1,0.5\n2,0.7\n", 3, "column 3"),
        ("ms,ms\n1,0.5\n2,0.7\n", "ms", "two columns"),
        ("id,ms\n1,0.5\n2,0,7\n", "ms", "line 3 has 3 cells"),
        ("id,ms\na,0.5\nb,0.7\nTotal,1.2\n", "ms", "line 4 is a summary"),
        ('ms,note\n0.5,"open\n0.7,b\n0.9,c\n', "ms", "never closed"),
        ("ms\nn/a\n0.5\n0.7\n", None, 'line 2 holds "n/a"'),
        ("0.5s\n0.6\n0.7\n", None, 'line 1 holds "0.5s"'),
        ("0.5\n-0.7\n", None, "line 2"),
        ("0.5\nNaN\n0.6\n", None, "line 2"),
        ("\n\n", None, "empty"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(tmp_path, text, column, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, column)


def law_in(folder, content, time_unit="ms", **keys):
    (folder / "times.csv").write_text(content)
    law = {"dist": "empirical", "file": folder / "times.csv", **keys}
    return dr.tandem(1e-6, [law], time_unit=time_unit).nodes[0].service


@pytest.mark.parametrize(("name", "expected"), json.loads((EXPORTS / "expected.json").read_text()).items())
def test_exports_through_validate(tmp_path, capsys, name, expected):
    node = {"arrival_rate": 0.001, "service": {"dist": "empirical", "file": str(EXPORTS / name)}}
    (tmp_path / "job.json").write_text(json.dumps({"time_unit": "s", "node": [node], "event": {"level": 9}}))
    status = invoke(["validate", str(tmp_path / "job.json"), "--json"])
    out, err = capsys.readouterr()
    if expected["mean_seconds"] is None:
        assert (status, out) == (2, "")
        assert "line 2 is censored" in err
    else:
        (found,) = json.loads(out)["nodes"]
        assert found["load"] / found["offered_rate"] == pytest.approx(expected["mean_seconds"])


@pytest.mark.parametrize(
    "content",
    [
        "250ms\n1.5 s\n80000 \u00b5s\n",
        "Dauer\n250 ms\n1,5 s\n0,08 Sek.\n",
        "0:00:00.25\n00:00:01.500\n0 days 00:00:00.080000\n",
        "Nr;Dauer\n1;00:00:00,25\n2;00:00:01,5\n3;00:00:00,08\n",
        "length (mm:ss)\n00:00.25\n00:01.5\n00:00.08\n",
        "took\nPT0.25S\n1s 500ms\n80ms\n",
        "latency_ms\n250\n1.5 s\n80\n",
        *(
            f"{heading}\n0.25\n1.5\n0.08\n"
            for heading in ("Time [s]", "durationSeconds", "t/s", "# Zeit in s")
        ),
        "latency_us\n250000\n1500000\n80000\n",
        "unit,value\nms,250\ns,1.5\nms,80\n",
        "id,value,unit\n7,250,ms\n3,1.5,s\n9,80,ms\n",
        "250,ms\n1.5,s\n80,ms\n",
        "value unit\n250 ms\n1.5 s\n80 ms\n",
        "id;Dauer\n;[s]\n1;0,25\n2;1,5\n3;0,08\n",
        "id  latency\n1  250 ms\n2  1.5 s\n3  80 ms\n",
        "id ms\n1 250\n2 1500\n3 80\n",
        "| id | time (s) |\n|---|---|\n| 1 | 0.25 |\n| 2 | 1.5 |\n| 3 | 0.08 |\n",
        "request,latency\n#17,250ms\n#4,1.5s\n#99,80ms\n",
        "timestamp,status,bytes,latency\n1700000003,200,512,250\n1700000001,500,77,1500\n1700000009,200,9,80\n",
        "2026-01-05 09:00:01,GET,200,250\n2026-01-05 09:00:02,GET,404,1500\n2026-01-05 09:00:07,GET,200,80\n",
        "time,duration\n09:00:01,250\n09:00:05,1500\n09:01:00,80\n",
        "time_ms,ms\n1700000000123,250\n1700000000456,1500\n1700000000999,80\n",
        "start_ms,end_ms,elapsed_ms\n0,250,250\n10,1510,1500\n20,100,80\n",
        "response_code,timeout_ms,response_time\n200,5000,250\n200,5000,1500\n503,5000,80\n",
        ",x\n0,250.0\n1,1500.0\n2,80.0\n",
        "Samples,3\nid,latency_ms\n1,250\n2,1500\n3,80\n",
    ],
)
def test_the_column_and_its_unit_are_found(tmp_path, content):
    assert law_in(tmp_path, content).samples == pytest.approx((250, 1500, 80), rel=1e-15)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *((f"latency\n{cell}\n840\n95\n", "line 2 is censored") for cell in (">5000", "5000+", "\u2265 5 s")),
        *((f"{cell}\n{cell}\n840\n95\n", "line 1 is censored") for cell in ("<1", "timeout", "inf")),
        ("id,latency\n1,5\n2,6\n3,>5000\n", "line 4 is censored"),
        ("host,latency\na,timed out\nb,6\nc,7\n", "line 2 is censored"),
        ("latency,censored\n5,0\n5000,1\n7,0\n", "line 3 is censored"),
        ("status,latency\nok,5\ntimeout,\nok,7\n", "line 3 is censored"),
        ("latency_ms\nslow\n840\n95\n", 'line 2 holds "slow"'),
        ("host,latency\na,slow\nb,6\nc,7\n", 'line 2 holds "slow"'),
        ("host,latency\nTotal,13\nb,6\nc,7\n", "line 2 is a summary"),
        ("host,latency\na,5\nb,6\nc,7\nMean,6\nMax,7\n", "line 5 is a summary"),
        ('ms,note\n1,"open\n2,b\n3,c"\n4,d\n', "never closed"),
        ("wait_ms,service_ms,id\n1,9,1\n5,4,2\n2,7,3\n", 'set column to "wait_ms" or "service_ms"'),
        ("latency,score\n1,9\n5,4\n2,7\n", 'set column to "latency" or "score"'),
        ("latency_ms,count\n10,900\n20,90\n50,3\n", "histogram"),
        ("start,end\n09:00:01,09:00:04\n09:00:02,09:00:09\n", "holds timestamps"),
        ("1700000001\n1700000005\n1700000009\n", "holds timestamps"),
        ("request,outcome\n17,fast\n4,slow\n9,fast\n", "holds identifiers"),
        ("weight_kg,latency\n17,3 ticks\n4,5 ticks\n9,2 ticks\n", "set column"),
        ("request,latency\n17,3 ticks\n4,5 ticks\n9,2 ticks\n", 'line 2 .* "ticks" is not a unit'),
        ("duration,unit\n250,ms\n3,weeks\n", 'line 3 .* "weeks" is not a unit'),
        ("duration,unit\n250ms,ms\n3ms,s\n", "line 3 .* its unit is"),
        ("duration,unit\n250,ticks\n3,ticks\n", "give the unit"),
        ("latency\n250 ms\n3\n", "line 3 .* without"),
        ("latency\n250 ms\n3/s\n", "line 3 .* not a time"),
        ("latency\n250 ms\n-3 ms\n", "line 3 .* not negative"),
        ("handle_time\n03:10\n01:50\n", "line 2 .* hours and minutes"),
        ("latency (ticks)\n250\n3\n", "give the unit"),
        ("requests/s\n250\n3\n", "give the unit"),
        ("All times in ms\nvalue\n250\n3\n", "line 1 speaks of ms"),
        ("Nr;Dauer\n1;980\n2;1.250\n3;640\n", "line 3 may mark decimals or thousands"),
    ],
)
def test_no_export_is_guessed_at(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        law_in(tmp_path, content)


def test_the_unit_key(tmp_path):
    assert law_in(tmp_path, "latency\n250\n2 s\n", None, unit="ms").samples == (0.25, 2)
    assert law_in(tmp_path, "call\n03:10\n", "s", unit="min").samples == (190,)
    assert law_in(tmp_path, "latency_min\n3\n", "s", unit="ms").samples == (0.003,)
    assert law_in(tmp_path, "latency_min\n3\n", "s").samples == (180,)
    assert law_in(tmp_path, "stay,unit\n3,ICU\n", "h", unit="d").samples == (72,)
    with pytest.raises(InputError, match="says ms, but unit says s"):
        law_in(tmp_path, "latency_ms\n250\n", unit="s")


@pytest.mark.parametrize(
    "content",
    [
        "latency_ms\n1\n2\n3\n",
        "1 ms\n2 ms\n3 ms\n",
        "duration,unit\n1,h\n2,h\n3,h\n",
        "latency (ticks)\n1\n2\n3\n",
        "1 tick\n2 ticks\n3 ticks\n",
        "Latency report for May\nvalue\n1\n2\n3\n",
    ],
)
def test_a_job_without_units_takes_the_numbers_as_they_stand(tmp_path, content):
    law = law_in(tmp_path, content, None, **({"column": 1} if "1 tick" in content else {}))
    assert (law.samples, law.origin.unit) == ((1, 2, 3), None)


def test_a_file_of_several_units_puts_such_a_job_in_seconds(tmp_path):
    law = law_in(tmp_path, "250 ms\n2 s\n", None)
    assert (law.samples, law.origin.unit) == ((0.25, 2), "s")


def test_every_row_is_accounted_for(tmp_path):
    content = "# export\nMay\nid,status,ms\n1,ok,\n2,ok,5\nid,status,ms\n3,timeout,900\n\n4,ok,\n"
    law = law_in(tmp_path, content)
    source = law.origin.source
    assert (source.column, source.used, source.units) == ("ms", 2, ("ms",))
    lines = {each.reason: each.lines for each in source.skipped}
    assert lines == {"comment": (1,), "title": (2,), "heading": (3, 6), "no time": (4, 9)}
    said = " ".join(dr.estimate(dr.overflow(dr.tandem(1e-6, [law]), 1)).warnings)
    assert "no time is given on lines 4 and 9" in said
    assert "timeout is marked on line 7" in said


@pytest.mark.parametrize("coding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_long_file_is_read_in_pieces(tmp_path, monkeypatch, coding, newline):
    monkeypatch.setattr(decoding, "_BLOCK", 101)
    lines = ["id,took", *(f"{n},{n * 7 % 1000} \u00b5s" for n in range(1500))]
    assert read(tmp_path, newline.join(lines), coding=coding) == [n * 7 % 1000 for n in range(1500)]
    with pytest.raises(InputError, match="line 1502 is censored"):
        read(tmp_path, newline.join([*lines, "1500,>1 s"]), coding=coding)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(samples, "MOST_SAMPLES"), (decoding, "MOST_LINES"), (decoding, "MOST_TIMES_FILE_BYTES")],
)
def test_limits(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 20)
    assert len(read(tmp_path, "5\n" * 10)) == 10
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, "5\n" * 21)


PIECES = [*'0159,.;:-e"\t\n\n\n #x>|', "ms", " s", "id", "unit", "time", "timeout", "0:00:01", "---"]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.sampled_from([None, "x", "1", 0, 1, 2, -5]),
)
def test_no_file_gives_a_traceback(tmp_path_factory, text, column):
    try:
        times = read(tmp_path_factory.getbasetemp(), text, column)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert times
        assert all(0 <= time < float("inf") for time in times)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_in_quotes_keeps_every_bit(number):
    assert read_number(repr(number)) == number


@pytest.mark.parametrize(
    ("text", "value"),
    [("0,125", 0.125), ("1.234,5", 1234.5), ("1,234,567", 1234567), ("0.7%", 0.007), ("1,2,3", None)],
)
def test_numbers(text, value):
    assert read_number(text) == value


def test_a_separator_before_three_digits_is_not_guessed_at():
    with pytest.raises(AmbiguousNumberError):
        read_number("1,500")
    with pytest.raises(AmbiguousNumberError):
        read_number("1.000", whole=True)
