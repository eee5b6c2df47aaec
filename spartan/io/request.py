"""What a caller asks of a reader, and what comes back."""

from dataclasses import dataclass

import xarray as xr

from spartan.errors import InputError
from spartan.labelled.inputs.coordinates import listing


@dataclass(frozen=True)
class Request:
    """The keywords of `spartan.read`, with each list of names as a tuple."""

    value: str | None = None
    coords: tuple[str, ...] | None = None
    drifts: tuple[str, ...] = ()
    ensemble: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'--decimal must be "." or ",", not {self.decimal!r}.')
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f'--separator must be one character, such as ";", not {self.separator!r}.')
        if self.coords is not None and not 1 <= len(set(self.coords)) == len(self.coords) <= 3:
            raise InputError(
                f"--coords must name one to three different columns, not ({listing(self.coords)})."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """Every column that the caller named."""
        value = (self.value,) if self.value else ()
        return (*value, *(self.coords or ()), *self.drifts, *(self.ensemble or ()))


@dataclass(frozen=True)
class Reading:
    """The data of a file, with an account of how it was understood."""

    data: xr.DataArray
    coords: tuple[str, ...]
    """The names of the spatial coordinates."""
    notes: list[str]
    """Sentences that say which columns were taken, and how many rows were left out and why."""
