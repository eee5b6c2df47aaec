"""What a caller asks of a reader, and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from spartan.errors import InputError
from spartan.io.names import Known, find_name, match_name
from spartan.labelled.inputs.coordinates import Names, as_names, listing

Missing = float | str | Sequence[float | str] | None


@dataclass(frozen=True)
class Request:
    """The keywords of `spartan.read`, with each list of names as a tuple."""

    value: str | None = None
    coords: tuple[str, ...] | None = None
    drifts: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    """Like drifts, but the file must have them."""
    time: str | None = None
    time_parts: tuple[str, ...] = ()
    """The further columns that make up the time."""
    step: Any = None
    stations: Any = None
    group: str | None = None
    error: str | None = None
    censored: str | None = None
    ensemble: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    @classmethod
    def of(
        cls,
        *,
        coords: Names = None,
        drifts: Names = (),
        labels: Names = (),
        time: Names = None,
        ensemble: Names = None,
        missing: Missing = None,
        **others: Any,
    ) -> "Request":
        """Take the keywords in the forms that users give."""
        marks = () if missing is None else missing if isinstance(missing, list | tuple | set) else (missing,)
        if others.get("separator") in ("tab", r"\t"):
            others["separator"] = "\t"
        return cls(
            coords=None if coords is None else tuple(map(str, as_names(coords))),
            drifts=tuple(dict.fromkeys(as_names(drifts))),
            labels=as_names(labels),
            time=next(iter(as_names(time)), None),
            time_parts=as_names(time)[1:],
            ensemble=None if ensemble is None else as_names(ensemble or ()),
            missing=tuple(map(str, marks)),
            **others,
        )

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal= must be "." or ",", not {self.decimal!r}.')
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f'separator= must be one character, such as ";", not {self.separator!r}.')
        if self.coords is not None and not 1 <= len(set(self.coords)) == len(self.coords) <= 3:
            raise InputError(
                f"coords= must name one to three different columns, not ({listing(self.coords)})."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """Every column that the caller named."""
        value = (self.value,) if self.value else ()
        return (*value, *(self.coords or ()), *self.companions, *self.time_parts, *(self.ensemble or ()))

    @property
    def companions(self) -> dict[str, str]:
        """The columns that go with the values as further coordinates, and what each was named for."""
        single = {"time=": self.time, "error=": self.error, "censored=": self.censored}
        return (
            dict.fromkeys(self.drifts, "the trend")
            | dict.fromkeys(self.labels, "folds= or where=")
            | {name: keyword for keyword, name in single.items() if name}
        )

    def spellings(self, known: Known, source: str, notes: list[str], *, target: bool) -> dict[str, str]:
        """Return the file's name for each companion that it has, with the caller's.

        Data may lack a drift, which a gridded target can supply, and a target may lack the time.
        """
        optional = "time=" if target else "the trend"
        found = {}
        for word, purpose in self.companions.items():
            if purpose != optional or find_name(word, known, source, purpose):
                found[match_name(word, known, source, purpose)] = word
            elif not target:
                notes.append(f"{source} has no {word}, so the trend must take it from a gridded target.")
        return found


@dataclass(frozen=True)
class Reading:
    """The data of a file, with an account of how it was understood."""

    data: xr.DataArray
    coords: tuple[str, ...]
    """The names of the spatial coordinates."""
    notes: list[str]
    """Sentences that say which columns were taken, and how many rows were left out and why."""
