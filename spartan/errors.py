"""The package's one error and one warning."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the way out."""


class SpartanWarning(UserWarning):
    """A result that deserves a second look."""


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
