"""Files of measured times, as people and spreadsheets save them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distrare.errors import InputError
from distrare.input.numerals import AmbiguousNumberError, read_number
from distrare.input.samples import read_samples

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


@settings(max_examples=300)
@given(st.text('0123456789,.;-e"\t\n\n #x', max_size=30), st.sampled_from([None, "x", "1", 0, 1, 2, -5]))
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
