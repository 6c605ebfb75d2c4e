"""Calls, their legs, and the limits on retries."""

import itertools
import math

from tests.reference.services.stations import Customer
from tests.reference.services.timers import NEXT_ATTEMPT, TIMEOUT, Timer


def shortest(rng, stations, choices):
    """The sample is shuffled, so ties fall at random."""
    return min(rng.sample(stations, min(choices or math.inf, len(stations))), key=lambda each: each.size)


def in_turn(rng, stations):
    first = rng.randrange(len(stations))
    return itertools.cycle(stations[first:] + stations[:first])


class Policy:
    """One call of one replica: its keys, and the turns, tokens and budget that its callers share."""

    def __init__(self, system, keys):
        keys, clock = {"to": keys} if isinstance(keys, str) else keys, system.clock
        self.system, self.rng = system, system.rng
        self.targets = [keys["to"]] if isinstance(keys["to"], str) else keys["to"]
        self.fan_out, self.wait_for = keys.get("fan_out"), keys.get("wait_for")
        self.dispatch, self.choices = keys.get("dispatch"), keys.get("choices")
        self.prob, self.attempts = keys.get("prob", 1), keys.get("attempts", 1)
        self.timeout, self.hedge = clock.ticks(keys.get("timeout")), clock.ticks(keys.get("hedge"))
        self.backoff, self.multiplier = (
            clock.sampler(keys.get("backoff", 0)),
            keys.get("backoff_multiplier", 1),
        )
        self.max_backoff, self.cancel = clock.ticks(keys.get("max_backoff")), keys.get("cancel", False)
        # Unstated: a round robin over a list of nodes has a turn for each of them.
        self.turns = {name: in_turn(self.rng, system.replicas[name]) for name in self.targets}
        self.throttled, self.budget = "throttle" in keys, keys.get("budget")
        throttle = keys.get("throttle", {})
        self.tokens = self.max_tokens = round(1000 * throttle.get("max_tokens", 10))
        self.token_ratio = round(1000 * throttle.get("token_ratio", 0.1))
        self.firsts = self.retries = 0
        """The attempts under way."""

    def destinations(self):
        """For each leg: the name of its node, and its replica if it keeps to one."""
        for name in self.targets:
            replicas = self.system.replicas[name]
            if self.fan_out is None:
                yield name, None
            elif self.fan_out == "all":
                yield from ((name, each) for each in replicas)
            else:
                rounds, rest = divmod(self.fan_out, len(replicas))
                yield from ((name, each) for each in replicas * rounds + self.rng.sample(replicas, rest))

    def pick(self, name):
        if self.dispatch == "shortest":
            return shortest(self.rng, self.system.replicas[name], self.choices)
        return next(self.turns[name]) if self.dispatch == "round-robin" else self.system.any_replica(name)

    def record(self, success):
        self.tokens = (
            min(self.tokens + self.token_ratio, self.max_tokens) if success else max(self.tokens - 1000, 0)
        )

    def allows_a_retry(self):
        if self.throttled and 2 * self.tokens <= self.max_tokens:
            return False
        if self.budget is None:
            return True
        share = math.floor(self.budget.get("share", 0.2) * (self.firsts + self.retries) + 1e-9)
        return self.retries < max(self.budget.get("min", 3), share)

    def pause(self, made):
        return min(round(self.backoff() * self.multiplier ** (made - 1)), self.max_backoff or math.inf)


class Call:
    def __init__(self, policy, caller):
        self.policy, self.rank, self.inner = policy, caller.rank, caller.inner or caller.station.watched
        self.answer = policy.system.env.event()
        self.legs = [Leg(self, name, replica) for name, replica in policy.destinations()]
        self.needed = policy.wait_for or len(self.legs)
        self.spare = len(self.legs) - self.needed

    def hear(self, success):
        """Of a leg that has ended."""
        self.needed -= success
        self.spare -= not success
        if self.needed == 0 or self.spare < 0:
            self.end(self.policy.cancel)
            self.answer.succeed(success)

    def end(self, cancel):
        for leg in self.legs:
            leg.end(cancel)


class Leg:
    def __init__(self, call, name, replica):
        self.call, self.policy, self.env = call, call.policy, call.answer.env
        self.name, self.replica = name, replica
        self.made, self.timer, self.backing_off = 0, None, False
        self.awaited = {}
        """For the process of each attempt: whether it is a retry, and its timeout."""
        self.policy.firsts += 1
        self.attempt()

    def attempt(self):
        """The budget counts it already."""
        policy, system = self.policy, self.policy.system
        customer = Customer(self.call.rank, self.call.inner)
        process = self.env.process(system.life(customer, self.replica or policy.pick(self.name)))
        process.callbacks.append(self.answered)
        timeout = policy.timeout and Timer(self.env, policy.timeout, TIMEOUT, lambda _: self.fail(process))
        self.awaited[process] = self.made > 0, timeout
        self.made += 1
        self.timer, self.backing_off = None, False
        if policy.hedge and self.made < policy.attempts:
            self.timer = Timer(self.env, policy.hedge, NEXT_ATTEMPT, self.hedge)

    def hedge(self, _):
        self.timer = None
        if self.policy.allows_a_retry():
            self.policy.retries += 1
            self.attempt()

    def answered(self, process):
        if process not in self.awaited:
            return
        if process.value:
            self.policy.record(success=True)
            self.end(self.policy.cancel)
            self.call.hear(success=True)
        else:
            self.fail(process)

    def fail(self, process):
        policy = self.policy
        policy.record(success=False)
        self.stop_awaiting(process, policy.cancel)
        self.clear_timer()
        if self.made < policy.attempts and policy.allows_a_retry():
            policy.retries += 1
            self.backing_off = True
            self.timer = Timer(self.env, policy.pause(self.made), NEXT_ATTEMPT, lambda _: self.attempt())
        elif not self.awaited:
            self.call.hear(success=False)

    def stop_awaiting(self, process, cancel):
        is_retry, timeout = self.awaited.pop(process)
        self.policy.retries -= is_retry
        self.policy.firsts -= not is_retry
        if timeout:
            timeout.stop()
        if cancel and process.is_alive:
            process.interrupt()

    def clear_timer(self):
        if self.timer:
            self.timer.stop()
            self.policy.retries -= self.backing_off
            self.timer, self.backing_off = None, False

    def end(self, cancel):
        self.clear_timer()
        for process in list(self.awaited):
            self.stop_awaiting(process, cancel)
