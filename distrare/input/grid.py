"""The parameters that a study varies together, and every combination of their values."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from distrare.errors import InputError
from distrare.input.foreign import one_column
from distrare.input.parameter import MOST_VALUES, Parameter, names_unit, read_values, split_vary, with_values
from distrare.input.parsing import with_some_unit
from distrare.input.target import target_names_unit
from distrare.model.job import Job
from distrare.model.words import listed

Vary = str | Sequence[str] | Mapping[str, Iterable[Any]]
"""NAME=VALUES, a list of such, or the values by name."""

Axes = list[tuple[str, list[Any] | None]]
"""What is varied as it was written, each with any values that were given apart from it."""

_MOST_NAMED = 12


class ParameterGrid(NamedTuple):
    parameters: tuple[Parameter, ...]
    """The last changes fastest."""

    def applied(self, job: Job, values: Sequence[float]) -> Job:
        return with_values(job, list(zip(self.parameters, values, strict=True)))

    def label(self, values: Sequence[float]) -> str:
        return ", ".join(each.label(value) for each, value in zip(self.parameters, values, strict=True))

    def labels(self, points: Sequence[Sequence[float]]) -> str:
        """For a sentence about these points."""
        first, *others = self.parameters
        named = points[:_MOST_NAMED]
        words = "; ".join(map(self.label, named))
        if not others:
            words = f"{first.name}={', '.join(first.text(values[0]) for values in named)}"
        return words + f" and {len(points) - len(named)} more" * (len(points) > len(named))


def axes_of(vary: Vary, values: Iterable[Any] | None = None) -> Axes:
    if isinstance(vary, Mapping | list | tuple) and vary:
        if values is not None and (isinstance(vary, Mapping) or len(vary) > 1):
            raise InputError('Give each name its own values, as in {"servers": [2, 4], "level": [10, 20]}.')
        pairs = vary.items() if isinstance(vary, Mapping) else [(name, values) for name in vary]
        return [(name, _listed(own)) for name, own in pairs]
    return [(vary, _listed(values))]  # type: ignore[list-item]  # `split_vary` refuses what is not text.


def _listed(values: Iterable[Any] | None) -> list[Any] | None:
    if values is None:
        return None
    if not isinstance(values, Iterable):
        raise InputError("values must be a list of numbers, such as [10, 20, 40].")
    if isinstance(values, str):
        return list(filter(str.strip, values.split(",")))
    return list(itertools.islice(one_column(values, "values"), MOST_VALUES + 1))


def only_one(axes: Axes) -> str:
    """What a sizing varies."""
    (vary, values), *others = axes
    if others:
        raise InputError(
            f"A sizing finds one value, but {listed(str(name) for name, _ in axes)} are to be varied. "
            "Keep one and set the others in the job, or sweep them all to see the grid."
        )
    if values is not None:
        raise InputError(f"A sizing chooses its own values; give a name, or a range as in {vary}=10:200.")
    return vary


def for_study(job: Job, axes: Axes, target: Any = None) -> Job:
    """The job, in seconds if it names no unit and the study does."""
    if job.time_unit or not axes:
        return job
    for vary, values in axes:
        parameter, text = split_vary(job, vary)
        for item in (text, *(values or ())):
            parts = re.split("[,:]", item) if isinstance(item, str) else [item]
            if any(names_unit(parameter, part) for part in parts):
                return with_some_unit(job)
    return with_some_unit(job) if target_names_unit(job, target) else job


def read_grid(job: Job, axes: Axes) -> tuple[ParameterGrid, list[tuple[float, ...]]]:
    """A time goes last, since one run may answer for many times. A name given twice has both its lists."""
    found: dict[tuple[object, ...], tuple[Parameter, tuple[float, ...]]] = {}
    for vary, values in axes:
        parameter, text = split_vary(job, vary)
        if text and values is not None:
            raise InputError(f"The values of {parameter.name} are given twice; keep one list.")
        key = (parameter.node, parameter.of_class, parameter.call, parameter.key.removesuffix("_rate"))
        twin, earlier = found.get(key, (parameter, ()))
        if twin.name != parameter.name:
            same = "law" if parameter.call is None else "key"
            raise InputError(f"{twin.name} and {parameter.name} set the same {same}; vary one of them.")
        numbers = read_values(parameter, text if values is None else values)
        found[key] = parameter, tuple(dict.fromkeys((*earlier, *numbers)))
    parameters, lists = zip(*sorted(found.values(), key=lambda axis: axis[0].is_time), strict=True)
    if (count := math.prod(map(len, lists))) > MOST_VALUES:
        raise InputError(
            f"A sweep takes at most {MOST_VALUES} points, and {listed(each.name for each in parameters)} "
            f"give {count:,}; use fewer values."
        )
    return ParameterGrid(parameters), list(itertools.product(*lists))
