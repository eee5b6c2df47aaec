"""What surrounds every verb: its declared keywords, its help, and its warnings."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

from spartan.declaring import help_with, signature_with
from spartan.errors import SpartanWarning, gathering
from spartan.labelled.engine.slices import Reporter
from spartan.labelled.inputs.coordinates import listing
from spartan.labelled.results.credit import add_credit

Function = TypeVar("Function", bound=Callable[..., Any])

PAPER = """
References
----------
S. Elogne and D. T. Hristopulos, *On the Inference of Spatial Continuity using Spartan Random Field Models*.

Examples
"""


def verb(group: type) -> Callable[[Function], Function]:
    """Make a verb of a function whose ``**keywords`` are this group of `spartan.keywords`."""

    def decorate(function: Function) -> Function:
        public: Any = warning_at_caller(function, group)
        public.__signature__ = signature_with(function, group)
        public.__doc__ = help_with(function.__doc__, group).replace("\nExamples\n", PAPER)
        return cast(Function, public)

    return decorate


def warning_at_caller(function: Function, group: type | None = None) -> Function:
    """Gather the warnings of a call, and give them from the caller's line. Refuse keywords not in `group`."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if group and (unknown := set(keywords) - own):
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument: {listing(sorted(unknown))}."
            )
        with gathering() as messages, Reporter.one_call():
            result = function(*arguments, **keywords)
        add_credit(result, (*arguments, *keywords.values()))
        for message in messages:
            warnings.warn(message, SpartanWarning, stacklevel=2)
        return result

    own = set(signature_with(function, group).parameters) if group else set()
    return cast(Function, call)
