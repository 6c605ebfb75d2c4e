"""Seeded damage to what distrare reads. Each input gets a clear error or a result, under caps."""

import contextlib
import random
import subprocess
import sys
from pathlib import Path

import msgpack
import pytest

from distrare.errors import InputError
from distrare.input.parsing import parse_job
from distrare.runtime.wire import FormatError, pack, unpack
from scripts import fuzz_stored

TIMES = sorted(path for path in (Path(__file__).parent / "times").iterdir() if path.suffix != ".json")
PIECES = [*'0123456789.,;:/-+eE >"\t\n\r\x00µ', " ms", " h", "/s", " per ", "PT", "1e999", "nan", "9" * 400]


def damaged(text, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(text) + 1)
        text = (
            text[:at] + chance.choice(PIECES) * chance.choice([0, 1, 1, 3]) + text[at + chance.randrange(3) :]
        )
    return text


def stored_files(folder):
    checkpoints, chance = fuzz_stored.stored_checkpoints(), random.Random(1)
    for words, data in fuzz_stored.mutants(checkpoints, 60, seed=1):
        assert fuzz_stored.fault_of(data) is None, words
    for checkpoint in chance.sample(list(checkpoints.values()), 8):
        data = bytearray(pack(checkpoint))
        for _ in range(40):
            changed = data.copy()
            changed[chance.randrange(min(len(data), 3000))] = chance.choice([0xC9, 0xDD, 0xDF, 0xC6, 0xFF, 0])
            with contextlib.suppress(FormatError):
                unpack(bytes(changed), lambda record: None)


def units(folder):
    chance = random.Random(2)
    for _ in range(1500):
        rate = damaged(chance.choice(["90/h", "3/5 min", "40 req/s"]), chance)
        time = damaged(chance.choice(["250 ms", "0:03:10", "1h30m", "PT3M10S"]), chance)
        node = {"arrival_rate": rate, "service": {"dist": "exponential", "mean": "1 s"}, "capacity": 3}
        for nodes, late in (([node], 1), ([{**node, "arrival_rate": 1}], time)):
            with contextlib.suppress(InputError):
                job = parse_job({"node": nodes, "event": {"kind": "delay", "time": late}})
                assert 0 <= job.event.time < float("inf") and 0 < job.network.loads[0] < float("inf")


def times(folder):
    chance, path = random.Random(3), Path(folder) / "times.csv"
    node = {"arrival_rate": 1, "service": {"dist": "empirical", "file": str(path)}, "capacity": 3}
    for _ in range(400):
        text = "\n".join(chance.choice(TIMES).read_text(errors="replace").splitlines()[:12])
        path.write_text(damaged(text, chance))
        with contextlib.suppress(InputError):
            job = parse_job({"time_unit": "s", "node": [node], "event": {"kind": "loss"}})
            assert 0 < job.network.loads[0] < float("inf")


@pytest.mark.parametrize("reader", ["stored_files", "units", "times"])
def test_damage_gives_a_sentence_or_a_result(reader, tmp_path):
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31));"
        f"from tests.test_fuzz import {reader}; {reader}(sys.argv[1])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("code", [1, 2, 3])
def test_nested_extensions_are_refused(code):
    data = msgpack.packb(None)
    for _ in range(400):
        data = msgpack.packb(("progress", {"method": msgpack.ExtType(code, data)}))
    with pytest.raises(FormatError, match="damaged"):
        unpack(data, lambda record: None)


def test_a_false_length_takes_no_memory():
    with pytest.raises(FormatError, match="damaged"):
        unpack(b"\xdd\x7f\xff\xff\xff" * 50, lambda record: None)
