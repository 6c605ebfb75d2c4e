"""Answers for single queues from closed forms and Laplace transforms, which share nothing with the formulas.

Where a form subtracts, it is evaluated with hundreds of digits.
"""

import math
from decimal import Decimal, localcontext

import numpy as np
from scipy import integrate, stats

DIGITS = 700


def transform(law, rate):
    """E[exp(-rate T)] for a law as a job holds it, as a Decimal."""
    rate = Decimal(rate)
    match law.dist:
        case "gamma":
            return (1 + rate * Decimal(law.scale)) ** -Decimal(law.shape)
        case "uniform":
            low, high = rate * Decimal(law.low), rate * Decimal(law.high)
            return ((-low).exp() - (-high).exp()) / (high - low)
        case "deterministic" | "empirical":
            return sum((-rate * Decimal(time)).exp() for time in law.atoms()) / len(law.atoms())
    return sum(share * own / (own + rate) for share, own in mixture(law))


def mixture(law):
    """The shares and rates of a mixture of exponential times, which may be written as a phase-type law."""
    if law.dist == "phase-type":
        shares, rates = law.initial, [-row[index] for index, row in enumerate(law.generator)]
    else:
        shares, rates = law.probs, law.rates
    total = sum(map(Decimal, shares))
    return [(Decimal(share) / total, Decimal(rate)) for share, rate in zip(shares, rates, strict=True)]


def log_transform_by_density(law, rate):
    """For the laws whose transform has no closed form: the integral over log T, around its peak."""
    of_log = {
        "lognormal": lambda: stats.norm(law.mu, law.sigma),
        "weibull": lambda: stats.gumbel_l(math.log(law.scale), 1 / law.shape),
        "pareto": lambda: stats.expon(math.log(law.scale), 1 / law.shape),
    }[law.dist]()
    logs = np.linspace(max(of_log.support()[0], -400), of_log.isf(1e-30), 200_001)
    for _ in range(2):
        terms = of_log.logpdf(logs) - rate * np.exp(logs)
        near = np.flatnonzero(terms > terms.max() - 50)
        logs = np.linspace(logs[max(near[0] - 1, 0)], logs[min(near[-1] + 1, len(logs) - 1)], 200_001)
    terms = of_log.logpdf(logs) - rate * np.exp(logs)
    return terms.max() + math.log(integrate.simpson(np.exp(terms - terms.max()), x=logs))


def palm_log_loss(arrival, rate, servers):
    """Of G/M/c/c, by the formula of Palm and Takács."""
    with localcontext(prec=60, Emin=-(10**17), Emax=10**17):
        total = product = Decimal(1)
        for busy in range(1, servers + 1):
            stays = transform(arrival, busy * Decimal(rate))
            product *= (1 - stays) / stays
            total += math.comb(servers, busy) * product
        return float(-total.ln())


def _counts(law, rate, size):
    """P(k Poisson events within a time of the law), for k under the size."""
    rate = Decimal(rate)
    if law.dist == "gamma":
        mean, shape = rate * Decimal(law.scale), Decimal(law.shape)
        found = [transform(law, rate)]
        for k in range(1, size):
            found.append(found[-1] * (shape + k - 1) / k * mean / (1 + mean))
        return found
    return [
        sum(share * own / rate * (rate / (own + rate)) ** (k + 1) for share, own in mixture(law))
        for k in range(size)
    ]


def _scale_function(counts):
    """The series of A(z) / (A(z) - z), where A is the generating function of the counts (Takács 1967)."""
    found = [Decimal(1)]
    for n in range(len(counts) - 1):
        found.append((found[n] - sum(counts[k] * found[n + 1 - k] for k in range(1, n + 1))) / counts[0])
    return found


def gm1_log_loss(arrival, rate, capacity):
    """Of G/M/1/K, with gamma or mixed exponential gaps."""
    with localcontext(prec=DIGITS):
        return float(-_scale_function(_counts(arrival, rate, capacity + 1))[-1].ln())


def mg1_log_loss(rate, service, capacity):
    """Of M/G/1/K, with gamma or mixed exponential services."""
    with localcontext(prec=DIGITS):
        if service.dist == "gamma":
            mean = Decimal(service.shape) * Decimal(service.scale)
        else:
            mean = sum(share / own for share, own in mixture(service))
        empty = 1 / _scale_function(_counts(service, rate, capacity))[-1]
        return float((1 - 1 / (empty + Decimal(rate) * mean)).ln())


def log_wait_of_two_phases(rate, service, time):
    """P(wait > time) in M/H2/1, from the two poles of the transform of Pollaczek and Khinchine."""
    with localcontext(prec=100):
        (p, a), (q, b), rate = *mixture(service), Decimal(rate)
        load, middle = rate * (p / a + q / b), a + b - rate
        root = (middle**2 - 4 * a * b * (1 - load)).sqrt()
        slow, fast = (middle - root) / 2, (middle + root) / 2
        total = sum(
            (1 - load) * (a - pole) * (b - pole) / (pole * (other - pole)) * (-pole * Decimal(time)).exp()
            for pole, other in ((slow, fast), (fast, slow))
        )
        return float(total.ln())
