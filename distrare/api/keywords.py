"""The keyword arguments that the functions share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar, cast

from distrare.model.options import Overrides
from distrare.runtime.placement import Placement

P = ParamSpec("P")
T = TypeVar("T")


class Keywords(Overrides, Placement, total=False):
    pass


def spelled_out(*without: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Lists `Keywords` in the signature, where `help` and notebooks look, and refuses any other."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        own = inspect.signature(function)
        *named, _ = own.parameters.values()
        shared = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for key, hint in Keywords.__annotations__.items()
            if key not in without and key not in own.parameters
        ]
        signature = own.replace(parameters=[*named, *shared])

        @functools.wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
            for key in sorted(keywords.keys() - signature.parameters.keys()):
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {key!r}")
            return function(*arguments, **keywords)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        return checked

    return decorate


def overrides_in(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keywords.items() if key in Overrides.__annotations__}


def placement_in(keywords: Mapping[str, Any]) -> Placement:
    return cast(Placement, {key: keywords[key] for key in Placement.__annotations__ if key in keywords})
