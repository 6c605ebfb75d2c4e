"""The ways to write a sizing's target."""

import json

import pytest

import distrare as dr
from distrare.cli import invoke
from distrare.input.target import read_target

TAIL = dr.tail(dr.tandem(9, [10]), 5)
"""Its answer is 0.9 to the power of the level."""


@pytest.mark.parametrize(
    ("written", "value"),
    [("1%", 0.01), (" 0.001 % ", 1e-5), ("50%", 0.5), ("1/1000", 1e-3), ("1e-9", 1e-9), ("<=75%", 0.75)],
)
def test_it_is_read(written, value):
    assert read_target(TAIL, written).value == value


@pytest.mark.parametrize("written", ["0%", "100%", "-1%", "150%", "%", "at most", "nan", "1 s", True, None])
def test_what_is_no_probability_is_refused(written):
    with pytest.raises(dr.InputError, match="The target"):
        read_target(TAIL, written)


def test_a_mean_time_is_no_percentage():
    with pytest.raises(dr.InputError, match="shortest mean time"):
        read_target(dr.mean_time(TAIL.network, 5), "99%")


def test_a_percentage_above_a_half_is_asked_about(capfd):
    assert invoke(["size", "mm1", "--vary", "level", "--target", "99.999%"]) == 2
    out, err = capfd.readouterr()
    assert not out
    assert all(words in err for words in ("Did you mean a target of 0.001%?", "1e-05", '"at most 99.999%"'))


def test_a_bare_number_above_a_half_stands_and_is_asked_about(capfd):
    found = dr.size(TAIL, "level", 0.7)
    assert (found.status, found.value) == ("ok", 4)
    assert found.warnings[0].startswith("Did you mean a target of 30%?")
    assert invoke(["size", "mm1", "--vary", "level", "--target", "0.99999", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["warnings"][0].startswith("Did you mean a target of 0.001%?")


@pytest.mark.parametrize(("target", "level"), [("at most 70%", 4), ("at most 0.7", 4), ("1%", 44)])
def test_a_clear_target_is_not_asked_about(target, level):
    found = dr.size(TAIL, "level", target)
    assert (found.status, found.value, found.warnings) == ("ok", level, ())
