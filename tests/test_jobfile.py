"""Job files: what is read, what is refused and in which words, and that nothing gives a traceback."""

import contextlib
import json
import tomllib

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from distrare.errors import InputError
from distrare.examples import example_description, example_names, example_text
from distrare.input.checks import doubts
from distrare.input.jobfile import load_job, parse_job
from distrare.input.schema import job_schema
from distrare.input.writing import job_to_dict, job_to_toml
from distrare.model import limits
from distrare.model.job import Job
from distrare.results.overview import overview, overview_summary
from distrare.runtime.wire import pack, unpack
from tests.truth import CASES

CLEAN = """\
[[node]]
name = "Entrée"
arrival_rate = 0.25
service = { dist = "erlang", phases = 2, mean = 0.5 }
routing = { q2 = 0.75 }

[[node]]
name = "q2"
service_rate = 4
capacity = 1200

[event]
kind = "overflow"
level = 30

[run]
rel_error = 0.02
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="job.toml", **overrides):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_job(path, **overrides)

    return load


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def test_the_clean_file(load):
    job = load(CLEAN)
    assert job.network.names == ("Entrée", "q2")
    assert job.network.loads.tolist() == pytest.approx([0.25 * 0.5, 0.25 * 0.75 / 4])
    assert (job.event.level, job.run.rel_error, job.network.nodes[1].capacity) == (30, 0.02, 1200)


@pytest.mark.parametrize("coding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, coding, newline):
    clean = load(CLEAN)
    assert load(CLEAN.replace("\n", newline).encode(coding)) == clean
    as_json = json.dumps(job_to_dict(clean), indent=1, ensure_ascii=False)
    assert load(as_json.replace("\n", newline).encode(coding), "job.json") == clean


def test_another_code_page_is_pointed_out(load, caplog):
    job = load(edited("Entrée", "Очередь").encode("cp1251"))
    assert job.network.loads.tolist() == load(CLEAN).network.loads.tolist()
    assert "save it as UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("arrival_rate = 0.25", 'Arrival-Rate = "0,25"'),
        ("arrival_rate = 0.25", 'arrivalRate = " 1/4 "'),
        ("arrival_rate = 0.25", 'arrival = { Distribution = "Exponential", mean = 4 }'),
        ("arrival_rate = 0.25", "arrival_rate\u00a0=\u00a00.25"),
        ("q2 = 0.75", 'Q2 = "75%"'),
        ("service_rate = 4", "service_rate = 4\narrival_rate = 0"),
        ("capacity = 1200", 'capacity = "1,200"'),
        ("capacity = 1200", 'capacity = "1 200"'),
        ("capacity = 1200", "capacity = 1.2e3"),
        ('name = "q2"\n', ""),
        ("[event]", "[EVENT]"),
        ('kind = "overflow"', 'Kind = "OVERFLOW "'),
        ("[[node]]", "format_version = 1\n[[node]]"),
    ],
)
def test_other_spellings(load, old, new):
    assert load(edited(old, new)) == load(CLEAN)


def test_routing_that_sums_to_one_up_to_rounding_lets_nobody_out():
    nodes = [{"arrival_rate": 1, "service_rate": 2, "routing": {"q2": 0.1, "q3": 0.2, "q4": 0.7}}]
    job = parse_job({"node": nodes + [{"service_rate": 2}] * 3, "event": {"level": 5}})
    assert job.network.exit_probabilities.tolist() == [0, 1, 1, 1]


EVENT = 'kind = "overflow"\nlevel = 30'
ERLANG = '{ dist = "erlang", phases = 2, mean = 0.5 }'
REFUSED = [
    ("arrival_rate = 0.25", "arrival_rate = 2", ['node "Entrée" is unstable', "add servers"]),
    ("q2 = 0.75", 'q2 = 0.75, "Entrée" = 0.5', ['routing of node "Entrée" sums to 1.25']),
    ("q2 = 0.75", "q22 = 0.75", ['unknown node "q22"', 'did you mean "q2"']),
    ("q2 = 0.75", "q2 = 0.5, Q2 = 0.25", ['"q2" is named twice']),
    ("q2 = 0.75", "q2 = -0.1", ['routing.q2 of node "Entrée" must be at least 0']),
    ("q2 = 0.75", "q2 = 1e-320", ['load at node "q2" is under the limit']),
    ("{ q2 = 0.75 }", '"q2"', ["routing of node", "such as { q2 = 1 }"]),
    ("capacity = 1200", "routing = { q2 = 1 }", ['nobody can leave the network from node "q2"']),
    ("service_rate", "servce_rate", ['node "q2" has the unknown key', 'did you mean "service_rate"']),
    ("capacity = 1200", "level = 3", ['"level"', "belongs under [event]"]),
    ("service_rate = 4\n", "", ['node "q2" has no service or service_rate']),
    ("routing", "service_rate = 1\nrouting", ["has both service and service_rate"]),
    ("arrival_rate = 0.25\n", "", ["no node has arrivals"]),
    ('name = "Entrée"', 'name = "q2"', ['2 nodes are named "q2"']),
    ('name = "Entrée"', 'name = "a\\u001b[2J"', ["control character"]),
    (ERLANG, '{ dist = "mmpp", generator = [[0]], rates = [9] }', ["cannot be mmpp"]),
    (ERLANG, '{ dist = "uniform", low = 2, high = 1 }', ['service of node "Entrée"', "low must be"]),
    (ERLANG, '{ dist = "lognormal", mu = 1e300, sigma = 1 }', ['service of node "Entrée"']),
    (ERLANG, '{ dist = "empirical", file = "absent.csv" }', ["absent.csv, which is not there"]),
    (ERLANG, "2", ["must be a table", "service_rate"]),
    ('"erlang"', '"erlung"', ["service.dist", 'did you mean "erlang"']),
    ("mean = 0.5", "mean = 0.5, rate = 4", ["has both rate and mean"]),
    ("phases = 2", "phases = 1000000", ["service.phases", "at most"]),
    ("capacity = 1200", "capacity = 2\nservers = 3", ["under its 3 servers"]),
    ("capacity = 1200", "capacity = inf", ["leave it out"]),
    ("capacity = 1200", "capacity = 2.5", ["whole number"]),
    ("capacity = 1200", "capacity = true", ["whole number, not true"]),
    ("service_rate = 4", "service_rate = nan", ['service_rate of node "q2" must be a finite number']),
    ("service_rate = 4", "service_rate = -4", ["must be above 0, not -4"]),
    ("service_rate = 4", "service_rate = 1e-320", ['service_rate of node "q2"']),
    ("service_rate = 4", 'service_rate = "4,000"', ["may mean 4 or 4000"]),
    ("service_rate = 4", "service_rate = 4,5", ["line 9", "with a point"]),
    ('"overflow"', "overflow", ["line 13", "in quotes"]),
    ("level = 30", "level = 30\nlevel = 40", ["line 15", "twice"]),
    ("level = 30", "level = 30\nLevel = 40", ['gives "level" twice']),
    ("level = 30", "", ["has no level"]),
    ("level = 30", "level = 1e7", ["event.level must be at most 1,000,000"]),
    ("level = 30", "level = " + "9" * 5000, ["digits"]),
    ("level = 30", "level = " + "[" * 5000 + "]" * 5000, ["nested too deeply"]),
    ("level = 30", "a" + ".a" * 100_000 + " = 1", ["nested too deeply"]),
    ("level = 30", 'level = 30\nnodes = ["q3"]', ["event.nodes", '"q3"']),
    ("level = 30", "level = 30\nnodes = []", ["event.nodes"]),
    ("level = 30", 'level = 30\nuntil = "nodes-empty"', ["needs a start"]),
    ("level = 30", "level = 30\nstart = { q2 = 1201 }", ["capacity is 1200"]),
    ("level = 30", "level = 30\nstart = { q2 = 0 }", ["leaves the network empty"]),
    (
        "level = 30",
        'level = 30\nnodes = ["q2"]\nuntil = "nodes-empty"\nstart = { "Entrée" = 1 }',
        ['leaves node "q2" empty'],
    ),
    ('"overflow"', '"tail"\nstart = { q2 = 1 }', ["overflow and within events only"]),
    ('"overflow"', '"loss"', ["takes no level"]),
    (EVENT, 'kind = "loss"\nnodes = ["Entrée"]', ['nobody can be lost at node "Entrée"']),
    ("rel_error = 0.02", "rel_error = 1", ["run.rel_error must be below 1"]),
    ("rel_error = 0.02", 'method = "cestat"', ['did you mean "ce-state"']),
    ("[[node]]", "format_version = 2\n[[node]]", ["upgrade"]),
]


@pytest.mark.parametrize(("old", "new", "words"), REFUSED, ids=[words[0] for *_, words in REFUSED])
def test_refusals_name_the_file_the_place_and_the_fix(load, old, new, words):
    with pytest.raises(InputError) as caught:
        load(edited(old, new))
    message = str(caught.value)
    assert "job.toml: " in message
    assert message.isprintable()
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"PK\x03\x04rest", "plain text"),
        (b'{"node": [], "node": []}', "twice"),
        (b'{"node": [1,]}', "comma"),
        (b'{"a":' * 100_000, "nested too deeply"),
        (b" " * (limits.MOST_FILE_BYTES + 1), "32 MiB"),
        (json.dumps({"node": [{}] * 1001}).encode(), "limit of 1,000"),
    ],
    ids=range(7),
)
def test_files_that_are_no_job(load, content, words):
    with pytest.raises(InputError, match=words):
        load(content)


def test_overrides(load):
    job = load(edited("level = 30", "") + "replications = 500\n", level="1e2", seed=str(2**62 + 1))
    assert (job.event.level, job.run.seed, job.run.replications) == (100, 2**62 + 1, 500)
    assert load(CLEAN + "replications = 500\n", rel_error="5%").run.replications is None
    with pytest.raises(InputError, match=r"^level must be at least 1"):
        load(CLEAN, level=0)


def test_samples_are_looked_for_beside_the_job_file(load, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "times.csv").write_text("id;Seconds\n1;0,5\n2;1,5\n")
    job = load(edited(ERLANG, r"""{ dist = "empirical", file = 'data\times.csv', column = "seconds" }"""))
    assert job.network.nodes[0].service.samples == (0.5, 1.5)


def test_a_node_that_nobody_visits_is_pointed_out(load):
    assert doubts(load(CLEAN)) == []
    assert 'node "q2"' in doubts(load(edited("routing = { q2 = 0.75 }", "")))[0]


def test_a_directory_does_not_hide_an_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mm1").mkdir()
    assert load_job("mm1").event.level == 20
    with pytest.raises(InputError, match='did you mean "bursty-loss"'):
        load_job("bursty-los")


@pytest.mark.parametrize("name", [name for name in example_names() if (CASES / f"{name}.toml").exists()])
def test_examples_are_the_cases_with_known_answers(name):
    """No theory gives the answers to the examples of real systems."""
    job, case = load_job(name), load_job(CASES / f"{name}.toml")
    assert (job.network, job.event) == (case.network, case.event)


@pytest.mark.parametrize("name", example_names())
def test_examples_are_described_and_survive_being_written_back(name):
    job = load_job(name)
    assert example_description(name).endswith(".")
    jsonschema.Draft7Validator(job_schema()).validate(tomllib.loads(example_text(name)))
    assert parse_job(tomllib.loads(job_to_toml(job))) == job
    assert Job.model_validate(job.model_dump()) == job == unpack(pack(job))


@pytest.mark.parametrize(
    ("old", "new"),
    [("service_rate", "rate"), ("service_rate = 4\n", ""), ("mean = 0.5", "mean = 1, rate = 4"), ("30", "0")],
)
def test_the_schema_tells_editors_of_mistakes(old, new):
    jsonschema.Draft7Validator.check_schema(job_schema())
    validator = jsonschema.Draft7Validator(job_schema())
    assert validator.is_valid(tomllib.loads(CLEAN))
    assert not validator.is_valid(tomllib.loads(edited(old, new)))


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1).map(str.strip).filter(bool))
def test_any_name_survives_being_written_back(name):
    node = {"name": name, "arrival_rate": 1, "service_rate": 3, "routing": {name: 0.5}}
    job = parse_job({"node": [node], "event": {"level": 5, "nodes": [name]}})
    assert parse_job(tomllib.loads(job_to_toml(job))) == job


WORDS = sorted({key for part in job_schema()["$defs"].values() for key in part["properties"]} | {"q1", "q2"})
EXTREMES = [0, -1, 1, 10**400, 1e308, 5e-324, 1e-99, 1e99, 1 - 1e-11, "1/0", "1e999%", "loss", "tail", "q1"]
VALUES = st.recursive(
    st.sampled_from(EXTREMES) | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3),
    max_leaves=4,
)


def slots(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield data, key
        if isinstance(value, dict | list):
            yield from slots(value)


def read_or_refused(read):
    try:
        job = read()
    except InputError as error:
        assert all(line.isprintable() for line in str(error).split("\n"))
        assert "\n" not in str(error) or " mistakes" in str(error).partition("\n")[0]
    else:
        assert unpack(pack(job)) == job == parse_job(job_to_dict(job))
        with contextlib.suppress(InputError):
            assert overview_summary(overview(job)).text()


@pytest.mark.filterwarnings("error")
@settings(max_examples=400)
@given(st.sampled_from(example_names()), st.data())
def test_no_change_to_a_value_gives_a_traceback(name, data):
    job = tomllib.loads(example_text(name))
    for _ in range(data.draw(st.integers(1, 2))):
        places = list(slots(job))
        holder, key = places[data.draw(st.integers(0, len(places) - 1))]
        if isinstance(holder, dict) and data.draw(st.booleans()):
            key = data.draw(st.sampled_from(WORDS))
        holder[key] = data.draw(VALUES)
    read_or_refused(lambda: parse_job(job))


@settings(max_examples=200)
@given(st.booleans(), st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=6))
def test_no_change_to_the_bytes_gives_a_traceback(tmp_path_factory, as_json, position, cut, patch):
    content = (json.dumps(tomllib.loads(CLEAN)) if as_json else CLEAN).encode()
    path = tmp_path_factory.getbasetemp() / "mangled"
    path.write_bytes(content[:position] + patch + content[position + cut :])
    read_or_refused(lambda: load_job(path))
