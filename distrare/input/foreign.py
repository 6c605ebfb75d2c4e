"""Objects of pandas and SciPy as parts of a job. Neither library is imported here."""

import math
import sys
from typing import Any

from distrare.errors import InputError
from distrare.model.words import listed, shown

_MAPPED = "expon, erlang, gamma, chi2, weibull_min, rayleigh, lognorm, pareto or uniform"


def is_pandas(value: Any) -> bool:
    """Whether it is a Series or a DataFrame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def one_column(value: Any, place: object) -> Any:
    """A DataFrame's only column, since to iterate over it gives its labels. Anything else as it is."""
    if not is_pandas(value) or value.ndim == 1:
        return value
    if value.shape[1] != 1:
        labels = listed(map(shown, value.columns), "or")
        raise InputError(f"{place} is a DataFrame of {value.shape[1]} columns; pick one of {labels}.")
    return value.iloc[:, 0]


def is_law(value: Any) -> bool:
    return is_pandas(value) or type(value).__module__.startswith("scipy.stats.")


def law_table(value: Any, place: object) -> dict[str, Any]:
    """The table of a column of measured times, or of a frozen `scipy.stats` law."""
    if is_pandas(value):
        return {"dist": "empirical", "samples": value}
    family = getattr(value, "dist", None)
    if family is None:
        raise InputError(f"{place} must be a frozen law of scipy.stats, such as stats.gamma(2, scale=0.5).")
    shapes = [name.strip() for name in (family.shapes or "").split(",") if name]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip([*shapes, "loc", "scale"], value.args, strict=False))
    try:
        shape, loc, scale = (
            float((given | value.kwds).get(key, 0)) for key in ("".join(shapes[:1]), "loc", "scale")
        )
    except (TypeError, ValueError):
        raise InputError(f"{place} has parameters that are not single numbers; give one law.") from None
    if not scale > 0:
        raise InputError(f"{place} must have a scale above 0, not {shown(scale)}.")
    tables: dict[str, dict[str, Any]] = {
        "expon": {"dist": "exponential", "rate": 1 / scale},
        "erlang": {"dist": "erlang", "phases": shape, "rate": 1 / scale},
        "gamma": {"dist": "gamma", "shape": shape, "scale": scale},
        "chi2": {"dist": "gamma", "shape": shape / 2, "scale": 2 * scale},
        "weibull_min": {"dist": "weibull", "shape": shape, "scale": scale},
        "rayleigh": {"dist": "weibull", "shape": 2, "scale": math.sqrt(2) * scale},
        "lognorm": {"dist": "lognormal", "mu": math.log(scale), "sigma": shape},
        "pareto": {"dist": "pareto", "shape": shape, "scale": scale},
        "uniform": {"dist": "uniform", "low": loc, "high": loc + scale},
    }
    # A user's subclass may bear any name, and behave otherwise.
    if family.name not in tables or not type(family).__module__.startswith("scipy.stats."):
        raise InputError(
            f"{place} is SciPy's {shown(family.name)}, which distrare lacks; use {_MAPPED}, "
            "or give samples of it as an empirical law."
        )
    if loc and family.name != "uniform":
        raise InputError(
            f"{place} is shifted by loc = {loc:g}, which a {family.name} law here cannot be; "
            "give its scale by keyword, and fit it with floc=0."
        )
    return tables[family.name]
