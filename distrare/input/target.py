"""The target of a sizing, as people write it: 1e-9, "1%", "1/1000", "at most 0.9" or "30 d"."""

import contextlib
import math
import re
from decimal import Decimal
from typing import Any, NamedTuple

from distrare.errors import InputError
from distrare.input.numerals import AmbiguousNumberError, read_number
from distrare.input.parameter import bare_value, quantity_in
from distrare.model.job import Job
from distrare.model.words import shown

_AT_MOST = re.compile(r"\s*(?:at[\s_-]*most|<=|\u2264)", re.IGNORECASE)


class Target(NamedTuple):
    value: float
    confirmed: bool = False
    """Whether it was written with "at most"."""


def target_names_unit(job: Job, target: Any) -> bool:
    return job.question.inverted and bool(quantity_in(target, "The target"))


def read_target(job: Job, target: Any) -> Target:
    """A floor for a mean time, and else a ceiling.

    A ceiling above one half is most likely the share that should go well. As a percentage it is refused.
    As a bare number it stands, since programs pass such numbers, and `question_on` asks about it.
    """
    if job.question.inverted:
        time = _number(bare_value(target, "time", job.time_unit, "The target"))
        if time is None or not 0 < time < math.inf or "%" in str(target):
            raise InputError(
                "The target is the shortest mean time allowed, so it must be a number that is positive, "
                f'such as 1e9 or "30 d", not {shown(target)}.'
            )
        return Target(time)
    lead = _AT_MOST.match(target) if isinstance(target, str) else None
    written = target[lead.end() :] if lead else target
    share = _number(bare_value(written, None, None, "The target"))
    if share is None:
        raise InputError(f"The target must be a number, such as 1e-9 or 0.1%, not {shown(target)}.")
    if not 0 < share < 1:
        raise InputError(f"The target is a probability between 0 and 1, such as 1e-9 or 0.1%, not {share:g}.")
    found = Target(share, bool(lead))
    if not _is_bare(written) and (question := question_on(job, found)):
        raise InputError(question)
    return found


def question_on(job: Job, target: Target) -> str | None:
    if job.question.inverted or target.confirmed or target.value <= 0.5:
        return None
    share = Decimal(repr(target.value))
    given, rest = (f"{(100 * each).normalize():f}%" for each in (share, 1 - share))
    return (
        f"Did you mean a target of {rest}? The target is the most that is allowed of the bad event (the "
        f"{job.question.quantity}), and {given} lets it happen more often than not. For {given} to go well, "
        f'give the target {float(1 - share):.12g}. If {given} is what you allow, write "at most {given}".'
    )


def _is_bare(written: Any) -> bool:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return not math.isnan(float(written))
    return False


def _number(written: Any) -> float | None:
    if isinstance(written, bool):
        return None
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(written)
    try:
        number = read_number(written) if isinstance(written, str) else None
        return None if number is None else float(number)
    except OverflowError:
        return None
    except AmbiguousNumberError as error:
        raise InputError(f"The target cannot be read: {error}.") from None
