"""The licence, credit and history of the inputs, which go with whatever is made from them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

# Attributes of CF and of ACDD, in the spellings that data centres use.
_CREDIT = re.compile(
    r".*(licen[cs]e|copyright|acknowledg|attribution|citation|terms_of_use).*"
    r"|credits?|references?|institution|creator_\w+|history|input_(source|title|doi)",
    re.IGNORECASE,
)
# These name the input itself, and would be untrue of a result.
_OF_THE_INPUT = ("source", "title", "doi")


def credit_in(*attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Return the credit in several sets of attributes. Texts under one name are joined, each line once."""
    lines: dict[str, dict[str, None]] = {}
    for attrs in attributes:
        ours = str(attrs.get("source")).startswith("spartan ")
        for key, text in attrs.items():
            name = f"input_{key}".lower() if str(key).lower() in _OF_THE_INPUT and not ours else str(key)
            if _CREDIT.fullmatch(name):
                for part in text if isinstance(text, list | tuple) else [text]:
                    lines.setdefault(name, {}).update(dict.fromkeys(str(part).splitlines()))
    return {name: "\n".join(found) for name, found in lines.items()}


def add_credit(result: Any, arguments: Iterable[Any]) -> None:
    """Give a verb's result the credit of each labelled argument, or list of them."""
    given = (one for item in arguments for one in (item if isinstance(item, list | tuple) else [item]))
    if isinstance(result, xr.Dataset | xr.DataArray):
        result.attrs |= credit_in(*(one.attrs for one in given if isinstance(one, xr.Dataset | xr.DataArray)))
