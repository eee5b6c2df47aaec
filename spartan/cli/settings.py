"""What the command line asked for."""

import glob
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from spartan.declaring import within
from spartan.keywords import ConstraintKeywords, FitKeywords

if TYPE_CHECKING:
    from spartan.cli.resuming import Checkpoint

# These decide where and how fast a job runs, and what it prints, but not its result.
_INCIDENTAL = (
    "line",
    "output",
    "plot",
    "reach",
    "json",
    "threads",
    "scheduler",
    "quiet",
    "resume",
    "checkpoint",
)


@dataclass(frozen=True)
class Settings:
    """A field for each option. One that a subcommand lacks keeps its default."""

    command: str = ""
    line: str = ""
    """The whole command line, for a file's history."""

    file: str = ""
    more_files: tuple[str, ...] = ()
    output: str | None = None
    plot: str | None = None
    reach: float | None = None
    json: bool = False
    crs: str | None = None

    value: str | None = None
    coords: tuple[str, ...] | None = None
    dim: tuple[str, ...] | None = None
    ensemble: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    stations: str | None = None
    group: str | None = None
    time_parts: tuple[str, ...] = ()
    """The further columns that --time named."""
    time_step: str | float | None = None

    model: str | None = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """The options that are keywords of a verb. Only those given, so that the defaults stay the library's."""

    at: str | None = None
    spacing: tuple[float, ...] | None = None
    shape: tuple[int, ...] | None = None
    where: str | None = None
    regions: str | None = None
    label: str | None = None

    samples: int = 100
    seed: int | None = None
    unconditional: bool = False

    threads: int | None = None
    scheduler: str | None = None
    quiet: bool = False
    resume: bool = False
    checkpoint: "Checkpoint | None" = None

    @property
    def decisive(self) -> dict[str, Any]:
        """Every option on which the result depends, by the name that a message gives it."""
        names = {
            "command": "the subcommand",
            "file": "the name of the input",
            "more_files": "the further inputs",
        }
        own = {name: value for name, value in vars(self).items() if name not in (*_INCIDENTAL, "keywords")}
        given = (*own.items(), *self.keywords.items())
        return {names.get(name, f"--{name.replace('_', '-')}"): value for name, value in given}

    @property
    def mask_file(self) -> str | None:
        """The file that --where names, unless it names a variable."""
        where = self.where
        return where if where and (os.path.exists(where) or os.path.splitext(where)[1]) else None

    def for_reading(self, timed: bool) -> "Settings":
        """Take what is meant for the reader out of --time and --step. A saved fit may be `timed`."""
        keywords, settings = dict(self.keywords), self
        if "time" in keywords:
            keywords["time"], *parts = (name.strip() for name in keywords["time"].split(","))
            settings = replace(settings, time_parts=tuple(parts) or self.time_parts)
        # The constraints' step is a word or a number, and does not go with time.
        step = keywords.get("step")
        if step is not None and (
            timed or "time" in keywords or (isinstance(step, str) and step[:1].isdigit())
        ):
            settings = replace(settings, time_step=keywords.pop("step"))
        return replace(settings, keywords=keywords)

    @property
    def files(self) -> list[str]:
        """The files of the data, each of which may be a pattern."""
        return [self.file, *self.more_files]

    @property
    def secondaries(self) -> list[tuple[str, str | None]]:
        """The file of each --secondary, and the name in it if one was given."""
        return [_file_and_name(text) for text in self.keywords.get("secondary", ())]

    @property
    def layers(self) -> dict[str, tuple[str, str | None]]:
        """The files of --domain and --background, each with the name in it if one was given."""
        given = [key for key in ("domain", "background") if key in self.keywords]
        return {key: _file_and_name(self.keywords[key]) for key in given}

    @property
    def inputs(self) -> list[str]:
        """The files that no output may overwrite."""
        data = [path for file in self.files for path in _matches(file)]
        named = [file for file, _ in (*self.secondaries, *self.layers.values())]
        others = (self.stations, self.model, self.at, self.regions, self.mask_file)
        return [path for path in (*data, *others, *named) if path]

    @property
    def table_keywords(self) -> dict[str, Any]:
        """The keywords of `spartan.read` that describe the form of a table."""
        return {name: getattr(self, name) for name in ("decimal", "separator", "encoding", "sheet")}

    def record_keywords(self, time: str | None) -> dict[str, Any]:
        """Return the keywords of `spartan.read` that make a record of FILE, whose time has this name."""
        times = (time, *self.time_parts) if time else None
        return {"time": times, "step": self.time_step, "stations": self.stations, "group": self.group}

    @property
    def constraint_keywords(self) -> dict[str, Any]:
        """The keywords of `spartan.constraints` that were given."""
        return within(ConstraintKeywords, self.keywords)

    @property
    def fit_keywords(self) -> dict[str, Any]:
        """The keywords of `spartan.fit` that were given."""
        return within(FitKeywords, self.keywords)

    @property
    def verb_keywords(self) -> dict[str, Any]:
        """The keywords that were given for the verb that follows the fit."""
        return {name: value for name, value in self.keywords.items() if name not in self.fit_keywords}


def _file_and_name(text: str) -> tuple[str, str | None]:
    # Either may hold a colon, so the file is the longest start that exists.
    ends = [at for at in range(len(text), 0, -1) if text[at : at + 1] in ("", ":")]
    end = next((at for at in ends if os.path.exists(text[:at])), len(text))
    return text[:end], text[end + 1 :] or None


def _matches(pattern: str) -> list[str]:
    found = not os.path.exists(pattern) and glob.glob(os.path.expanduser(pattern), recursive=True)
    return sorted(found or [pattern])
