"""Results that depend on locations alone, kept with them for the slices that share them."""

import functools
from collections.abc import Callable, Sized
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Beyond this many points, memory counts for more than the time saved.
REMEMBERED_POINTS = 10_000


def remembered(function: Function) -> Function:
    """Keep each result for as long as the first argument lives. Callers must not change it."""

    @functools.wraps(function)
    def recall(owner: Sized, *arguments: Any) -> Any:
        if len(owner) > REMEMBERED_POINTS:
            return function(owner, *arguments)
        known, key = vars(owner).setdefault("_remembered", {}), (recall, *arguments)
        if key not in known:
            known[key] = function(owner, *arguments)
        return known[key]

    return cast(Function, recall)
