"""The package's one error and one warning."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the way out."""


class SpartanWarning(UserWarning):
    """A result that deserves a second look."""


_gathered: ContextVar[list[str] | None] = ContextVar("gathered", default=None)


def warn(message: str) -> None:
    """Give a `SpartanWarning`. Inside a verb it waits for the verb's end, and is given only once."""
    if (messages := _gathered.get()) is None:
        warnings.warn(message, SpartanWarning, stacklevel=2)
    elif message not in messages:
        messages.append(message)


@contextmanager
def gathering() -> Iterator[list[str]]:
    """Collect what `warn` is told. If a caller is collecting already, the messages go to that one."""
    messages: list[str] = []
    outer = _gathered.get()
    earlier = _gathered.set(messages if outer is None else outer)
    try:
        yield messages
    finally:
        _gathered.reset(earlier)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs {module}, which is in the "{extra}" extra. '
            f'Install it with: pip install "spartan-fields[{extra}]" '
            f'(in a clone: pip install ".[{extra}]").'
        ) from error


def require_choice(name: str, value: object, choices: tuple[str | None, ...]) -> None:
    """Refuse an option that is not one of its choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
