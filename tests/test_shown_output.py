import pytest

from scripts.pages import commands
from scripts.shown_output import first_difference

SHOWN = """\
api.servers = 6  [ok]

9.20e-10 ± 5%  [ok]
That is       about 1 customer in 1.1 billion, or on average one every 55 min
Busiest node  api: mean queue 0.0448 ± 11%
...
servers  estimate  error  status
5        0.00272   2%     ok
6        5.90e-7   10%    ok
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("9.20e-10 ± 5%", "1.10e-9 ± 4.1%"),
        ("1.1 billion", "910 million"),
        ("55 min", "1.1 h"),
        ("0.0448 ± 11%", "0.0648 ± 9%"),
        ("...", "Effort  3.4 s\nSeed  1"),
        ("5.90e-7   10%", "8.00e-7  7.5%"),
    ],
)
def test_another_run_of_the_same_job_agrees(old, new):
    assert first_difference(SHOWN, SHOWN.replace(old, new)) is None


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 6", "= 7"),
        ("9.20e-10", "1.30e-9"),
        ("9.20e-10", "9.20e-11"),
        ("5%  [ok]", "5%  [unreliable]"),
        ("billion", "million"),
        ("55 min", "55 h"),
        ("0.00272", "0.00320"),
        ("6        5.90e-7", "7        5.90e-7"),
    ],
)
def test_another_answer_is_noticed(old, new):
    assert old in first_difference(SHOWN, SHOWN.replace(old, new))


def test_figures_without_an_error_agree_to_their_digits():
    assert first_difference("4.44e-8  [ok]", "4.444776e-8  [ok]") is None
    assert first_difference("4.444776e-8  [ok]", "4.444876e-8  [ok]")


def test_lines_keep_their_order():
    assert first_difference("first\nsecond", "second\nfirst") == "second"


def test_each_command_gets_the_output_under_it():
    block = "$ distrare run \\\nmm1\n0.5\n$ ls\nfile\n$ scripts/distrare examples\n"
    assert commands(block) == [("run mm1", "0.5\n"), ("examples", "")]
