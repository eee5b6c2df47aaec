"""The library's messages name keywords. The command shows the options that stand for them."""

import functools
import re

_KEYWORD = re.compile(
    r"""(?<![\w=(.'"/-])(?P<name>[a-z_]+)=
    (?P<value>"[^"]*"|'[^']*'|\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}|\.\.\.|[-+]?\w(?:[\w.+-]*\w)?)?
    (?:\ \(the\ command:\ [^()]*\))?""",
    re.VERBOSE,
)
_RENAMED = {"fixed": "fix", "drifts": "trend"}


def for_the_command(message: object) -> str:
    """Rewrite ``value="zinc"`` as ``--value zinc``, wherever the command has such an option."""
    return _KEYWORD.sub(_option, str(message))


def _option(found: re.Match[str]) -> str:
    name, value = _RENAMED.get(found["name"], found["name"]).replace("_", "-"), found["value"] or ""
    if value == "False" and f"--no-{name}" in _flags():
        return f"--no-{name}"
    if f"--{name}" not in _flags():
        return found[0]
    if value[:1] in ("(", "[", "{"):
        value = re.sub(r"""["']|(?<=[,:]) """, "", value[1:-1]).rstrip(",").replace(":", "=")
    elif " " not in value:
        value = value.strip("\"'")
    if value in ("", "...", "True"):
        return f"--{name}"
    return f"--{name}{'=' if value[0] == '-' else ' '}{value.replace('None', 'none')}"


@functools.cache
def _flags() -> frozenset[str]:
    from spartan.cli.commands import main

    options = [option for command in main.commands.values() for option in command.params]
    return frozenset(flag for option in options for flag in (*option.opts, *option.secondary_opts))
