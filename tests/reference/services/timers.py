"""Time in whole ticks, so that 0.1 + 0.2 ties with 0.3, and timers that run out in the manual's order."""

import math

import simpy

from tests.reference.laws import draw

SETTLED, REPAIR, COMPLETION, GIVING_UP, OUTAGE, TIMEOUT, NEXT_ATTEMPT, ARRIVAL = range(
    10**4, 9 * 10**4, 10**4
)
"""The order of simultaneous events. SimPy's own come before all of these, so whatever an event sets off in no
time is over before the next one."""
# Unstated: ends of patience and failures come before timeouts.


class Timer(simpy.Event):
    """A `simpy.Timeout` with a place among the events of its moment."""

    def __init__(self, env, delay, order, action=None):
        self.env, self._ok, self._value = env, True, None
        self.callbacks = [action] if action else []
        env.schedule(self, order, delay)

    def stop(self):
        if self.callbacks:
            self.callbacks.clear()


class Clock:
    """Turns the job's times into ticks."""

    def __init__(self, rng, typical_time):
        self.rng, self.rate = rng, 10.0 ** (12 - round(math.log10(typical_time)))

    def ticks(self, time):
        return None if time is None else round(time * self.rate)

    def sampler(self, law):
        """A function that draws ticks from the law, or None if there is no law."""
        rng, rate = self.rng, self.rate
        match law:
            case None:
                return None
            case int() | float():
                return lambda: round(rate * law)
            case {"dist": "exponential", "rate": events}:
                return lambda: round(rate * rng.expovariate(events))
            case {"dist": "lognormal", "mean": mean, "cv": cv}:
                sigma = math.sqrt(math.log(1 + cv**2))
                median = rate * mean * math.exp(-(sigma**2) / 2)
                return lambda: round(median * math.exp(rng.gauss(0, sigma)))
        return lambda: round(rate * draw(rng, law))
