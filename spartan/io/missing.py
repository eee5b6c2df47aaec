"""Numbers that stand for missing values: those declared, and those that look as if they should be."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spartan.errors import SpartanWarning

# Fill values such as 1e20, 1e21 and 9.97e36 are all beyond this, and measurements hardly ever are.
HUGE = 1e19
# A file has only so many codes; this bounds the search from each end of its range.
MOST_CODES = 3

_CODE = re.compile(
    r"-?(?:9{2,}(?:\.9+)?|9{3,}\.25|9{3,}8|8{4,}|7{4,}|32767|32768|65535|2147483647|2147483648)"
)


def numeric_codes(missing: Iterable[str]) -> list[float]:
    """Return those of the declared marks that are numbers."""
    codes = []
    for mark in missing:
        try:
            codes.append(float(mark.replace("−", "-").replace(",", ".")))
        except ValueError:
            continue
    return codes


def warn_of_codes(arrays: Mapping[str, NDArray[Any]], source: str) -> None:
    """Give one warning if any array holds a number such as -9999 far from its others."""
    found = {name: codes for name, array in arrays.items() if (codes := _suspects(array))}
    if found:
        where = "; ".join(f"{name} holds {' and '.join(codes)}" for name, codes in found.items())
        example = next(iter(found.values()))[0]
        warnings.warn(
            f"In {source}, {where}, far from the other values. "
            f"If that means no measurement, declare it with missing={example}.",
            SpartanWarning,
            stacklevel=2,
        )


def _suspects(array: NDArray[Any]) -> list[str]:
    if array.dtype.kind not in "iuf":
        return []
    rest = array[np.isfinite(array)]
    ends = []
    for extreme in (np.min, np.max):
        for _ in range(MOST_CODES):
            if not rest.size or not _is_code(end := extreme(rest)):
                break
            ends.append(end)
            rest = rest[rest != end]
    if not rest.size:
        return []
    low, high = float(rest.min()), float(rest.max())
    # A negative code among values that are never negative is suspect however wide their range.
    return [_spelling(end) for end in ends if max(low - end, end - high) > high - low or end < 0 <= low]


def _spelling(number: np.number[Any]) -> str:
    return str(number).removesuffix(".0")


def _is_code(number: np.number[Any]) -> bool:
    return abs(float(number)) >= HUGE or bool(_CODE.fullmatch(_spelling(number)))
