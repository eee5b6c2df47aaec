"""What the command line asked for."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Settings:
    """A field for each option. One that a subcommand lacks keeps its default."""

    file: str = ""
    output: str | None = None
    plot: str | None = None
    reach: float | None = None
    json: bool = False
    crs: str | None = None

    value: str | None = None
    coords: tuple[str, ...] | None = None
    ensemble: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    model: str | None = None
    method: str | None = None
    trend: tuple[str, ...] | None = None
    transform: str | None = None
    nugget: str | float | None = None
    anisotropy: str | None = None
    fix: tuple[tuple[str, float], ...] = ()
    pool: tuple[str, ...] | None = None
    kernel: str | None = None
    step: str | float | None = None

    at: str | None = None
    spacing: tuple[float, ...] | None = None
    shape: tuple[int, ...] | None = None
    where: str | None = None

    neighbours: str | int = "auto"
    quantiles: tuple[float, ...] | None = None
    exact: bool = False
    folds: str | int | None = None
    realisations: int = 1
    samples: int = 100
    seed: int | None = None
    unconditional: bool = False
    noise: bool = False

    threads: int | None = None
    scheduler: str | None = None
    quiet: bool = False

    @property
    def inputs(self) -> list[str]:
        """The files that no output may overwrite."""
        return [path for path in (self.file, self.model, self.at) if path]

    @property
    def table_keywords(self) -> dict[str, Any]:
        """The keywords of `spartan.read` that describe the form of a table."""
        return {name: getattr(self, name) for name in ("decimal", "separator", "encoding", "sheet")}

    @property
    def constraint_keywords(self) -> dict[str, Any]:
        """The keywords of `spartan.constraints` that were given."""
        return self._given("kernel", "step")

    @property
    def fit_keywords(self) -> dict[str, Any]:
        """The keywords of `spartan.fit` that were given, so that the defaults stay the library's."""
        given = self._given("method", "trend", "transform", "nugget", "anisotropy", "pool")
        given |= {name: None for name in ("trend", "transform", "anisotropy") if _is_none(given.get(name))}
        return given | self.constraint_keywords | ({"fixed": dict(self.fix)} if self.fix else {})

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


def _is_none(word: object) -> bool:
    return word in ("none", ("none",))
