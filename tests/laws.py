"""One example of every law, beside SciPy's version of it."""

import numpy as np
from pydantic import TypeAdapter
from scipy import special, stats

from distrare.model.distributions import AnyDistribution


class _TwoRates(stats.rv_continuous):
    shares, rates = np.array([0.9, 0.1]), np.array([3.0, 0.2])

    def _logsf(self, x):
        return special.logsumexp(-np.multiply.outer(x, self.rates), b=self.shares, axis=-1)

    def _logpdf(self, x):
        return special.logsumexp(-np.multiply.outer(x, self.rates), b=self.shares * self.rates, axis=-1)

    def _cdf(self, x):
        return -np.expm1(-np.multiply.outer(x, self.rates)) @ self.shares

    def _munp(self, n):
        return special.factorial(n) * (self.shares / self.rates**n).sum()


CONTINUOUS = {
    "exponential": ({"dist": "exponential", "rate": 1.25}, stats.expon(scale=0.8)),
    "erlang": ({"dist": "erlang", "phases": 3, "rate": 4}, stats.gamma(3, scale=0.25)),
    "gamma": ({"dist": "gamma", "shape": 0.5, "scale": 1.5}, stats.gamma(0.5, scale=1.5)),
    "weibull": ({"dist": "weibull", "shape": 2, "scale": 0.9}, stats.weibull_min(2, scale=0.9)),
    "heavy-weibull": ({"dist": "weibull", "shape": 0.6, "scale": 0.5}, stats.weibull_min(0.6, scale=0.5)),
    "hyperexponential": (
        {"dist": "hyperexponential", "probs": [0.9, 0.1], "rates": [3, 0.2]},
        _TwoRates(a=0),
    ),
    "uniform": ({"dist": "uniform", "low": 0.2, "high": 1.4}, stats.uniform(0.2, 1.2)),
    "lognormal": ({"dist": "lognormal", "mu": -0.5, "sigma": 0.8}, stats.lognorm(0.8, scale=np.exp(-0.5))),
}
LAWS = {name: spec for name, (spec, _) in CONTINUOUS.items()} | {
    "deterministic": {"dist": "deterministic", "value": 0.8},
    "empirical": {"dist": "empirical", "samples": [0.1, 0.35, 0.35, 0.6, 0.9, 2.5]},
}


def law(name):
    return TypeAdapter(AnyDistribution).validate_python(LAWS[name])
