"""Small jobs whose answers each hang on one rule that random jobs touch too lightly."""


def _job(event, *nodes, **keys):
    return {"node": list(nodes), "event": event, **keys}


def _fixed(value, **keys):
    return {"dist": "deterministic", "value": value, **keys}


def _queue(name, service_rate, **keys):
    return {"name": name, "service_rate": service_rate, **keys}


def _one_place(name, service_rate, **keys):
    return _queue(name, service_rate, capacity=1, **keys)


_SMOOTH = {"dist": "erlang", "phases": 5, "mean": 1}
_HALF_DOWN = {"uptime": {"dist": "exponential", "mean": 1}, "downtime": {"dist": "exponential", "mean": 1}}
_CLASSES = ["high", "low"]
_PREEMPTIVE = {
    "discipline": "preemptive",
    "by_class": {"high": {"arrival_rate": 0.5}, "low": {"arrival_rate": 0.2}},
}
_SOON = {"kind": "within", "level": 1, "time": 0.4}
_WAIT = {"kind": "delay", "part": "wait", "time": 0.1}
_DELAY_AT_A = {"kind": "delay", "time": 0.5, "nodes": ["a"]}

CORNER_JOBS = {
    "one source starts fresh": _job(_SOON, _queue("a", 1, arrival=_SMOOTH)),
    "several sources start stationary": _job(_SOON, _queue("a", 1, arrival=_SMOOTH, sources=2)),
    "a cycle keeps the offsets": _job(
        {"level": 2},
        _queue("a", 4, arrival=_fixed(1, offset=0.1)),
        _queue("b", 4, arrival=_fixed(1, offset=0.3)),
    ),
    "a cycle keeps an arrival that falls with its first": _job(
        {"level": 2},
        _queue("a", 4, arrival=_fixed(1, offset=0.1)),
        _queue("b", 4, arrival=_fixed(1, offset=0.1)),
    ),
    "a cycle starts anywhere in the timetable": _job(
        {"level": 2},
        _queue("a", 4, arrival=_fixed(0.8, offset=0.4)),
        _queue("b", 4, arrival=_fixed(0.9, offset=0.3)),
    ),
    "a mean time starts at the offsets": _job(
        {"kind": "mean-time", "level": 2},
        _queue("a", 2, arrival=_fixed(1, offset=0.1)),
        _queue("b", 2, arrival=_fixed(1, offset=0.4)),
    ),
    "a mean time starts in a stationary phase": _job(
        {"kind": "mean-time", "level": 2},
        _queue("a", 3, arrival={"dist": "bursts", "burst_rate": 5, "burst": 3, "gap": 6}),
    ),
    "a mean time starts with a fresh uptime": _job(
        {"kind": "mean-time", "level": 2},
        _queue("a", 5, arrival_rate=1, uptime=_fixed(1), downtime=_fixed(3)),
    ),
    "a batch is one first arrival": _job(
        {"level": 3},
        _queue("a", 40, arrival_rate=1, batch={"sizes": [4], "probs": [1]}),
        _queue("b", 40, arrival_rate=1),
    ),
    "a first arrival may leave at once": _job(
        {"level": 2}, {"name": "a", "arrival_rate": 1, "routing": {"b": 0.5}}, _queue("b", 1)
    ),
    "the start is of a class that comes there": _job(
        _SOON | {"nodes": ["b"], "start": {"a": 1}},
        _queue(
            "a", 1, routing={"b": 1}, by_class={"high": {"service_rate": 9}, "low": {"arrival_rate": 0.1}}
        ),
        _queue("b", 1, by_class={"high": {"arrival_rate": 0.1}}),
        classes=_CLASSES,
    ),
    "an interruption is no wait": _job(
        _WAIT | {"classes": ["low"]}, _queue("a", 1.2, **_PREEMPTIVE), classes=_CLASSES
    ),
    "the interrupted do not give up": _job(
        {"kind": "abandonment", "classes": ["low"]},
        _queue("a", 1.2, patience_rate=3, **_PREEMPTIVE),
        classes=_CLASSES,
    ),
    "no service starts at a node that is down": _job(
        _WAIT, _queue("a", 2, arrival_rate=0.3, servers=3, capacity=3, **_HALF_DOWN)
    ),
    "sharers give up at a node that is down": _job(
        {"kind": "abandonment"},
        _queue("a", 2, arrival_rate=0.3, patience_rate=2, discipline="sharing", **_HALF_DOWN),
    ),
    "those who give up have no delay": _job(_DELAY_AT_A, _queue("a", 1, arrival_rate=2, patience_rate=1)),
    "those who are turned away have no delay": _job(
        _DELAY_AT_A, _one_place("a", 1, arrival_rate=2, when_full={"b": 1}), _one_place("b", 1)
    ),
    "those who pass in no time have a delay": _job(
        _DELAY_AT_A | {"nodes": ["a", "b"]},
        {"name": "a", "arrival_rate": 1, "routing": {"b": 0.3, "c": 0.7}},
        _queue("b", 1),
        _queue("c", 2),
    ),
    "a loss further on is not the watched node's": _job(
        {"kind": "loss", "nodes": ["a"]},
        _one_place("a", 1, arrival_rate=2, when_full={"b": 0.8}),
        _one_place("b", 1),
    ),
    "the blocked leave a node that is down": _job(
        {"kind": "tail", "level": 1, "nodes": ["a"]},
        _one_place("a", 20, arrival_rate=1, routing={"b": 1}, **_HALF_DOWN),
        _one_place("b", 1, when_full="block"),
    ),
    "the blocked keep their choice": _job(
        {"kind": "loss"},
        _one_place("a", 20, arrival_rate=3, dispatch="shortest", routing=["b", "c"]),
        _one_place("b", 1, when_full="block"),
        _one_place("c", 4, when_full="block"),
    ),
    "choices are drawn without replacement": _job(
        {"kind": "loss"},
        {"name": "a", "arrival_rate": 1.5, "dispatch": "shortest", "choices": 2, "routing": ["b", "c", "d"]},
        *(_one_place(name, 1) for name in "bcd"),
    ),
    "a round robin follows its list, and not the order of the nodes": _job(
        {"kind": "loss", "nodes": ["b"]},
        {"name": "a", "arrival": _fixed(1), "dispatch": "round-robin", "routing": ["b", "d", "c"]},
        {"name": "b", "service": _fixed(0.8), "capacity": 1},
        {"name": "c", "service": {"dist": "uniform", "low": 0.1, "high": 0.9}, "routing": {"b": 0.7}},
        _queue("d", 20, servers="unlimited"),
    ),
    "classes take their turns together": _job(
        {"kind": "loss"},
        {"name": "a", "arrival_rate": 0.5, "dispatch": "round-robin", "routing": ["b", "c", "d"]},
        *(_one_place(name, 2) for name in "bcd"),
        classes=_CLASSES,
    ),
    "the newest starts first, whatever its class": _job(
        {"kind": "delay", "part": "wait", "time": 0.7, "classes": ["low"]},
        _queue("a", 2, arrival_rate=1.5, capacity=6, discipline="lifo"),
        classes=_CLASSES,
    ),
    "a population and a start are served in the order of their classes": _job(
        _SOON | {"nodes": ["a"], "classes": ["low"], "level": 1, "start": {"b": 1}},
        _queue("a", 1, routing={"b": 1}),
        _queue("b", 1, routing={"a": 1}, discipline="lifo", population=1),
        classes=_CLASSES,
    ),
    "a cycle may end with the watched nodes": _job(
        {"level": 3, "nodes": ["b"], "start": {"b": 1}, "until": "nodes-empty"},
        _queue("a", 2, arrival_rate=1.2, routing={"b": 1}),
        _queue("b", 1.5),
    ),
    "an overflow may end in blocking": _job(
        {"kind": "loss"},
        _one_place("a", 20, arrival_rate=3, routing={"b": 1}),
        _one_place("b", 3, when_full={"c": 1}),
        _one_place("c", 1, when_full="block"),
    ),
}
