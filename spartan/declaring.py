"""How a keyword is declared, and what follows from that: defaults, signatures, help and parsed text."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

Keywords = TypeVar("Keywords", bound=Mapping[str, Any])
Parser = Callable[[str], Any]


@dataclass(frozen=True)
class Option:
    """A keyword's form in the command. For a boolean it is a switch: --name, or --no-name if on at first."""

    help: str
    metavar: str = ""
    parse: Parser = str
    """Turns the text into the keyword's value, or raises ValueError."""
    expected: str = ""
    """Completes "... is not". By default, the metavar."""
    flags: tuple[str, ...] = ()
    """Spellings besides the keyword's own name."""
    gather: Callable[[Any], Any] | None = None
    """Lets the option be repeated, and joins its values."""


@dataclass(frozen=True)
class Keyword:
    """All that is said of a keyword, besides its name and its type."""

    default: Any
    kind: str
    """The values that it takes, as the help words them."""
    help: str
    option: Option | None = None
    method: str | None = None
    """The one method of fitting in which it has an effect."""
    carried: bool = False
    """A fit records it, so that later verbs know it."""
    with_model: bool = False
    """This keyword of `fit` may be given beside a model. Any other would come too late, and is refused."""
    annotation: Any = None


@functools.cache
def declared(group: type) -> Mapping[str, Keyword]:
    """Return the keywords of a TypedDict, the most particular first."""
    found = {}
    for name, hint in reversed(group.__annotations__.items()):
        plain = getattr(hint.__origin__, "__forward_arg__", hint.__origin__)
        found[name] = replace(hint.__metadata__[0], annotation=plain)
    return found


@functools.cache
def _defaults(group: type) -> dict[str, Any]:
    return {name: keyword.default for name, keyword in declared(group).items()}


def with_defaults(group: type[Keywords], given: Mapping[str, Any]) -> Keywords:
    """Return every keyword of a group, as it was given or else at its default."""
    return cast(Keywords, {name: given.get(name, default) for name, default in _defaults(group).items()})


def within(group: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the given keywords that belong to a group."""
    return {name: value for name, value in given.items() if name in declared(group)}


def signature_with(function: Callable[..., Any], group: type) -> inspect.Signature:
    """Return a function's signature with its ``**keywords`` spelled out."""
    own = inspect.signature(function)
    kept = [p for p in own.parameters.values() if p.kind is not p.VAR_KEYWORD]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=k.default, annotation=k.annotation)
        for name, k in declared(group).items()
    ]
    return own.replace(parameters=[*kept, *added])


def help_with(docstring: str | None, group: type) -> str:
    """Return a docstring with an entry for each keyword after its own parameters."""
    entries = []
    for name, keyword in declared(group).items():
        default = "optional" if keyword.default is None else f"default {keyword.default!r}".replace("'", '"')
        entries.append(f"{name} : {keyword.kind}, {default}")
        entries += textwrap.wrap(keyword.help, 100, initial_indent="    ", subsequent_indent="    ")
    before, heading, after = inspect.cleandoc(docstring or "").partition("\n\nReturns\n")
    return "\n".join([before, *entries]) + heading + after


def one_of(*words: str) -> Parser:
    """Return a parser of these words, of which "none" is None."""

    def parse(text: str) -> str | None:
        if text not in words:
            raise ValueError(text)
        return None if text == "none" else text

    return parse


def number_or_word(kind: Parser, *words: str) -> Parser:
    """Return a parser of a number or one of `words`. With no words, any will do."""

    def parse(text: str) -> Any:
        try:
            return kind(text)
        except ValueError:
            return one_of(*words)(text) if words else text

    return parse


def list_of(kind: Parser) -> Parser:
    """Return a parser of items between commas."""
    return lambda text: tuple(kind(item.strip()) for item in text.split(",") if item.strip())


def interval(text: str) -> Any:
    """Parse LOW,HIGH, where an end that is empty or "none" is open, or else "auto" or "none"."""
    if "," not in text:
        return one_of("auto", "none")(text)
    low, high = (None if end.strip().lower() in ("", "none") else float(end) for end in text.split(","))
    return low, high


def count_from(least: int) -> Parser:
    """Return a parser of a whole number of at least `least`."""

    def parse(text: str) -> int:
        if int(text) < least:
            raise ValueError(text)
        return int(text)

    return parse


def assignment(text: str) -> tuple[str, float]:
    """Parse NAME=NUMBER."""
    name, number = text.split("=")
    return name.strip(), float(number)
