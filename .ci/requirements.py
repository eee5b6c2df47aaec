"""Print the packages of one extra in pyproject.toml, with those of the extras that it includes."""

import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads(Path("pyproject.toml").read_text())["project"]


def packages(extra: str) -> list[str]:
    """Return the requirements of an extra."""
    found = []
    for requirement in PROJECT["optional-dependencies"][extra]:
        name, _, extras = requirement.rstrip("]").partition("[")
        own = name == PROJECT["name"]
        found += [package for e in extras.split(",") for package in packages(e)] if own else [requirement]
    return found


print("\n".join(packages(sys.argv[1])))
