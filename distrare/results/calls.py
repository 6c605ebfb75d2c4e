"""A network's calls in words, for `validate` and the report."""

from collections.abc import Iterator

import numpy as np

from distrare.arrays import Floats
from distrare.input.node_checks import named
from distrare.model.call import Call
from distrare.model.distributions import Deterministic
from distrare.model.network import Network
from distrare.model.unfolding import averaged, summed
from distrare.model.units import Unit, time_words
from distrare.model.words import listed
from distrare.theory.call_traffic import loads_with_every_retry, overloaded_by_retries


def call_words(call: Call, unit: Unit | None) -> str:
    """A clause such as: calls api (timeout 3 s, up to 4 attempts)."""
    keys = ", ".join([*_leg_words(call), *_attempt_words(call, unit)])
    return f"calls {listed(call.to)}" + f" ({keys})" * bool(keys)


def _leg_words(call: Call) -> Iterator[str]:
    if call.prob < 1:
        yield f"with a chance of {call.prob:.3g}"
    if call.fan_out == "all":
        yield "a leg to every replica"
    elif call.fan_out:
        yield f"{call.fan_out} leg{'s' * (call.fan_out > 1)}" + " to each" * (len(call.to) > 1)
    if call.wait_for:
        yield f"waits for {call.wait_for}"
    if call.dispatch == "shortest":
        yield f"the emptiest of {call.choices} replicas" if call.choices else "the emptiest replica"
    elif call.dispatch:
        yield "the replicas in turn"


def _attempt_words(call: Call, unit: Unit | None) -> Iterator[str]:
    if call.timeout:
        yield f"timeout {time_words(call.timeout, unit, 3)}"
    if call.attempts > 1:
        yield f"up to {call.attempts} attempts"
    if call.hedge:
        yield f"hedged after {time_words(call.hedge, unit, 3)}"
    if call.backoff:
        mean = "" if isinstance(call.backoff, Deterministic) else "mean "
        growth = f" growing by a factor of {call.backoff_multiplier:.3g}" * (call.backoff_multiplier > 1)
        growth += f" shrinking by a factor of {1 / call.backoff_multiplier:.3g}" * (
            call.backoff_multiplier < 1
        )
        most = f" and cut at {time_words(call.max_backoff, unit, 3)}" if call.max_backoff else ""
        yield f"{mean}back-off {time_words(call.backoff.mean_time, unit, 3)}{growth}{most}"
    if call.throttle:
        yield (
            f"a throttle of {call.throttle.max_tokens:g} tokens with a ratio of {call.throttle.token_ratio:g}"
        )
    if call.budget:
        yield f"a retry budget of {100 * call.budget.share:.3g}% or at least {call.budget.min}"
    if call.cancel:
        yield "cancels what it no longer awaits"


def retry_loads(network: Network) -> Floats | None:
    """By node: its load with every retry used. None if no call has a second attempt."""
    if "call.attempts" not in network.features:
        return None
    return averaged(network.nodes, loads_with_every_retry(network.unfolded.lanes))


def storm_note(network: Network) -> str | None:
    """Sentences, if retries alone can overload a node."""
    if (loads := retry_loads(network)) is None:
        return None
    over = summed(network.nodes, overloaded_by_retries(network.unfolded.lanes)) > 0
    if not over.any():
        return None
    retrying = [call for node in network.nodes for call in node.calls if call.attempts > 1]
    held_back = all(call.throttle or call.budget for call in retrying)
    load = f"{'up to ' * (int(over.sum()) > 1)}{np.max(loads[over]):.3g}"
    return (
        f"With every retry used, the load at {named(network.names, over)} would be {load}, "
        "so a slow spell may "
        "tip the network into a retry "
        f"storm{', unless its throttles and budgets hold the retries back' * held_back}. "
        'The questions "mean-time" and "within" say how soon.'
    )
