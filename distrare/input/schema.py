"""The JSON Schema of a job file. Editors use it, and so does the reader of job files."""

import copy
import functools
from typing import Any

from distrare.input.writing import FORMAT_VERSION
from distrare.model.distributions import Bursts, Distribution
from distrare.model.job import Job
from distrare.model.limits import (
    LEAST_SPEED,
    MOST_CLASSES,
    MOST_NAME_LENGTH,
    MOST_NODES,
    MOST_SERVERS,
    MOST_SPEED,
)
from distrare.model.node import RATED, SCHEDULES
from distrare.model.units import NANOSECONDS

Schema = dict[str, Any]

_POSITIVE = {"type": "number", "exclusiveMinimum": 0}
_TIME = _POSITIVE | {"dimension": "time"}
_RATE_WORDS = (
    "Poisson arrivals from outside: a rate, or a schedule of rates.",
    "Exponential service, for each server.",
    "Exponential patience.",
)
_UNIT = {"enum": list(NANOSECONDS)}


@functools.cache
def job_schema() -> Schema:
    """Shared between callers, so not to be changed."""
    parts = _without_nulls(Job.model_json_schema()["$defs"])
    del parts["Network"], parts["Instant"], parts["ClassKeys"]["properties"]["without"]
    for law in _subclasses(Distribution):
        if law.__name__ in parts:
            _extend_law(parts[law.__name__], law.mean_replaces)
    parts["Bursts"] = _without_nulls(Bursts.model_json_schema())
    _extend_law(parts["Bursts"], None)
    _extend_lognormal(parts["Lognormal"])
    parts["Empirical"]["properties"]["tail"] = parts["Spliced"]["properties"]["tail"]
    _extend_node(parts["Node"], parts["ClassKeys"])
    _allow_schedules(parts.pop("Schedule"), parts["Node"], parts["ClassKeys"], parts["Event"])
    _extend_call(parts["Call"], parts["Node"])
    parts["Options"]["properties"]["max_seconds"]["dimension"] = "seconds"
    _allow_units(parts)
    nodes = {"type": "array", "items": {"$ref": "#/$defs/Node"}, "minItems": 1, "maxItems": MOST_NODES}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "distrare job",
        "type": "object",
        "properties": {
            "$schema": {"type": "string", "description": "Where an editor finds this schema."},
            "format_version": {"type": "integer", "minimum": 1, "maximum": FORMAT_VERSION},
            "time_unit": _UNIT | {"description": "The unit of every bare time and rate."},
            "classes": _names(MOST_CLASSES) | {"description": "Of customers, the highest priority first."},
            "node": nodes,
            "event": {"$ref": "#/$defs/Event"},
            "run": {"$ref": "#/$defs/Options"},
        },
        "required": ["node"],
        "additionalProperties": False,
        "$defs": parts,
    }


def part_schema(name: str) -> Schema:
    return dict(job_schema()["$defs"][name])


def _allow_units(schema: Any) -> None:
    """A time or a rate may be text, such as "250 ms"."""
    if isinstance(schema, dict):
        if schema.get("dimension") in ("time", "rate", "seconds"):
            schema["type"] = ["number", "string"]
        schema = list(schema.values())
    for inner in schema if isinstance(schema, list) else ():
        _allow_units(inner)


def _subclasses(base: type[Distribution]) -> list[type[Distribution]]:
    return [each for child in base.__subclasses__() for each in (child, *_subclasses(child))]


def _without_nulls(schema: Any) -> Any:
    """TOML has no null: a key is given or left out."""
    if isinstance(schema, list):
        return [_without_nulls(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: value for key, value in schema.items() if key != "title" and value is not None}
    options = [option for option in schema.get("anyOf", ()) if option != {"type": "null"}]
    if len(options) == 1:
        del schema["anyOf"]
        schema = options[0] | schema
    return {key: _without_nulls(value) for key, value in schema.items()}


def _one_of(part: Schema, first: str, second: str) -> None:
    part["required"] = [key for key in part.get("required", ()) if key != first]
    part["oneOf"] = [{"required": [first]}, {"required": [second]}]


def _extend_law(part: Schema, mean_replaces: str | None) -> None:
    keys = part["properties"]
    part["description"] = part.get("description", "").partition("\n")[0]
    part["required"] = ["dist", *part.get("required", ())]
    if mean_replaces:
        keys["mean"] = _TIME | {"description": f"The mean time, in place of {mean_replaces}."}
        _one_of(part, mean_replaces, "mean")
    if "samples" in keys or "bounds" in keys:
        _allow_file(part)


def _allow_file(part: Schema) -> None:
    keys, column = part["properties"], {"type": ["string", "integer"]}
    keys["file"] = {"type": "string", "description": "A file of measurements, relative to the job file."}
    keys["column"] = column | {"description": "A heading, or a number from 1."}
    keys["start"] = column | {"description": "The column of the moments at which the times begin."}
    keys["end"] = column | {"description": "That of the moments at which they end."}
    keys["where"] = {
        "type": "object",
        "additionalProperties": {"type": ["string", "number", "boolean"], "cell": True},
        "description": "Only the rows with these values, by heading.",
    }
    keys["unit"] = _UNIT | {"description": "The unit of those measured times that name none."}
    inline = [key for key in ("samples", "weights", "bounds", "counts") if key in keys]
    part["required"] = [key for key in part["required"] if key not in inline]
    part["oneOf"] = [{"required": inline}, {"required": ["file"]}]


def _extend_lognormal(part: Schema) -> None:
    keys = part["properties"]
    keys["mean"] = _TIME | {"description": "The mean of the times themselves."}
    keys["sd"] = _TIME | {"description": "Their standard deviation."}
    keys["cv"] = _POSITIVE | {"description": "Their standard deviation over their mean."}
    part["required"] = ["dist"]
    part["oneOf"] = [{"required": form} for form in (["mu", "sigma"], ["mean", "sd"], ["mean", "cv"])]


def _names(most: int) -> Schema:
    name = {"type": "string", "maxLength": MOST_NAME_LENGTH}
    return {"type": "array", "items": name, "minItems": 1, "maxItems": most}


def _allow_schedules(schedule: Schema, node: Schema, by_class: Schema, event: Schema) -> None:
    moment = schedule["properties"]["at"]["items"]
    moment["clock"] = schedule["properties"]["period"]["clock"] = True
    rates, counts = copy.deepcopy(schedule), copy.deepcopy(schedule)
    rates["properties"]["values"]["items"] = {"type": "number", "minimum": 0, "dimension": "rate"}
    counts["properties"]["values"]["items"] = {"type": "integer", "minimum": 0, "maximum": MOST_SERVERS}
    rates["properties"] |= {
        "file": {
            "type": "string",
            "description": "Counts by interval, or arrival times, to fold over the period.",
        },
        "column": {
            "type": ["string", "integer"],
            "description": "That of the counts: a heading, or a number.",
        },
        "step": _TIME | {"description": "The length of each stretch. Default: that of the file's intervals."},
    }
    rates["required"], rates["oneOf"] = [], [{"required": ["at", "values"]}, {"required": ["file"]}]
    node["properties"]["servers"]["anyOf"].append(counts)
    for keys in (node["properties"], by_class["properties"]):
        rate = keys["arrival_rate"]
        keys["arrival_rate"] = {"anyOf": [rate, rates], "description": rate.pop("description")}
        for name in SCHEDULES.values():
            keys.pop(name, None)
    keys = event["properties"]
    del keys["steady"], keys["weights"], keys["shortened"], keys["window"]["prefixItems"]
    keys["window"]["items"] = moment
    keys["start"] = {
        "anyOf": [keys["start"], {"const": "steady"}],
        "description": keys["start"].pop("description"),
    }


def _extend_call(call: Schema, node: Schema) -> None:
    """The reader takes the first of several forms unless the value looks like another."""
    keys = call["properties"]
    name = keys["to"]["items"]
    node["properties"]["calls"]["items"] = {"anyOf": [{"$ref": "#/$defs/Call"}, name]}
    keys["fan_out"]["anyOf"].reverse()
    keys["backoff"]["discriminator"]["mapping"]["bursts"] = "#/$defs/Bursts"
    pause = {"type": "number", "minimum": 0, "dimension": "time"}
    for key, forms in (("to", [keys["to"], name]), ("backoff", [pause, keys["backoff"]])):
        keys[key] = {"anyOf": forms, "description": keys[key].pop("description")}


def _extend_node(node: Schema, by_class: Schema) -> None:
    keys = node["properties"]
    keys["service"] = keys["service"]["anyOf"][0] | {"description": keys["service"]["description"]}
    number = {"type": "integer", "minimum": 1, "maximum": MOST_SERVERS}
    keys["servers"] = {
        "anyOf": [number, {"const": "unlimited"}],
        "description": keys["servers"]["description"],
    }
    del keys["becomes"]
    for key, least, most in (("speed", LEAST_SPEED, MOST_SPEED), ("admit", 0, 1)):
        values = {"type": "number", "minimum": least, "maximum": most}
        keys[key] = {
            "type": "object",
            "additionalProperties": values,
            "description": keys[key]["description"],
        }
    node["required"].remove("name")
    purposes = [{"required": [key]} for key in ("service", "service_rate", "routing", "by_class", "calls")]
    node["allOf"] = [{"anyOf": purposes}]
    for part in (node, by_class):
        keys = part["properties"]
        for key, words in zip(RATED, _RATE_WORDS, strict=True):
            bound = "exclusiveMinimum" if key == "service" else "minimum"
            keys[f"{key}_rate"] = {"type": "number", bound: 0, "dimension": "rate", "description": words}
        for law in (each for each in keys.values() if "discriminator" in each):
            law["discriminator"]["mapping"]["bursts"] = "#/$defs/Bursts"
        keys["arrival"]["oneOf"].append({"$ref": "#/$defs/Bursts"})
        shares = keys["routing"]
        keys["routing"] = {
            "anyOf": [shares, _names(MOST_NODES)],
            "description": shares.pop("description", ""),
        }
        part["not"] = {"anyOf": [{"required": [key, f"{key}_rate"]} for key in RATED]}
