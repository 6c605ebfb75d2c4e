"""The wire format and the stored files."""

import importlib
import math
import pickle
import pkgutil
import subprocess
import sys

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import distrare
from distrare.errors import InputError
from distrare.loop import Progress
from distrare.measures.static.blend import Blend
from distrare.model.problem import Problem
from distrare.records import CLASSES
from distrare.runtime import files
from distrare.runtime.wire import FormatError, pack, record_modules, unpack
from tests.toys import JOB, Toy

scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.binary()
values = st.recursive(scalars, lambda inner: st.lists(inner).map(tuple) | st.dictionaries(st.text(), inner))


@given(values)
def test_plain_values_come_back(value):
    assert unpack(pack(value)) == value


@given(arrays(st.sampled_from(["f8", "f4", "i8", "u2", "?"]), array_shapes(min_dims=0, min_side=0)))
def test_arrays_come_back_writable_and_in_their_layout(array):
    for layout in (array, array.T, np.stack([array, array], axis=-1)[..., 0]):
        back = unpack(pack(layout))
        assert (back.dtype, back.shape, back.tobytes()) == (layout.dtype, layout.shape, layout.tobytes())
        assert back.flags.writeable
        assert np.isfortran(back) == np.isfortran(layout)


def test_records_and_jobs_come_back():
    toy, job, low, big = unpack(pack((Toy(rounds=np.int64(7)), JOB, -math.inf, -(2**90))))
    assert (type(toy), toy.rounds, job, low, big) == (Toy, 7, JOB, -math.inf, -(2**90))


@pytest.mark.parametrize("value", [object(), {1}, np.array([None])])
def test_other_things_are_refused(value):
    with pytest.raises(TypeError, match="not plain data"):
        pack(value)


@pytest.mark.parametrize(
    ("code", "content", "message"),
    [
        (2, ("from-the-future", {}), "upgrade distrare"),
        (2, ("progress", {"method": "a", "stage": "b", "new": 1}), "field 'new'.*upgrade distrare"),
        (2, ("progress", {}), "damaged"),
        (99, (), "upgrade distrare"),
        (1, ("|O", (1,), "C", bytes(8)), "damaged"),
        (1, ("<f8", (3,), "C", bytes(8)), "damaged"),
        (3, {"network": 1}, "damaged"),
    ],
)
def test_only_known_things_are_built(code, content, message):
    with pytest.raises(FormatError, match=message):
        unpack(msgpack.packb(msgpack.ExtType(code, pack(content))))


def test_a_new_process_finds_every_record():
    for layer in ("estimation", "measures", "learning", "methods"):
        for module in pkgutil.walk_packages([f"{distrare.__path__[0]}/{layer}"], f"distrare.{layer}."):
            importlib.import_module(module.name)
    ours = {tag: cls.__module__ for tag, cls in CLASSES.items() if cls.__module__.startswith("distrare.")}
    assert ours.items() <= record_modules().items()
    script = (
        "import sys; from distrare.runtime.wire import unpack; print(unpack(sys.stdin.buffer.read()).stage)"
    )
    done = subprocess.run([sys.executable, "-c", script], input=pack(Progress("a", "b")), capture_output=True)
    assert done.stdout == b"b\n"


def test_any_damaged_byte_or_truncation_is_noticed():
    data = files.seal("measure", Toy(values=np.arange(3.0)))
    assert files.unseal("measure", data, "it").values.tolist() == [0, 1, 2]
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :]):
            with pytest.raises(FormatError, match="Cannot read it"):
                files.unseal("measure", damaged, "it")


def test_measures_are_saved_with_their_job(tmp_path):
    path = tmp_path / "measure"
    measure = Blend.untilted(Problem.of(JOB))
    files.save_measure(path, JOB, measure)
    saved = files.load_measure(path)
    assert (saved.job, pack(saved.measure)) == (JOB, pack(measure))
    newer = msgpack.packb(msgpack.unpackb(path.read_bytes()) | {"format_version": 2})
    for data, message in (
        (newer, "format 2.*upgrade distrare"),
        (pickle.dumps(1), "not a distrare measure"),
        (files.seal("checkpoint", None), "not a distrare measure"),
    ):
        path.write_bytes(data)
        with pytest.raises(InputError, match=message):
            files.load_measure(path)
    with pytest.raises(InputError, match="No such file"):
        files.load_measure(tmp_path / "absent")
