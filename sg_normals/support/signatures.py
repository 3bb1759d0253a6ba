"""Passing one function's options on from another, without listing them again."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Options = dict[str, inspect.Parameter]


def options_of(function: Callable[..., Any]) -> Options:
    return {
        name: each for name, each in inspect.signature(function).parameters.items() if each.kind is each.KEYWORD_ONLY
    }


def also_takes(options: Options, *, and_others: bool = False) -> Callable[[Function], Function]:
    """Shows, in `help()` and in editors, which options a function's `**options` stands for."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, rest = signature.parameters.values()
        added = [each for name, each in options.items() if name not in signature.parameters]
        function.__signature__ = signature.replace(parameters=[*own, *added, *[rest] * and_others])  # type: ignore[attr-defined]
        return function

    return decorate
