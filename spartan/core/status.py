"""How the work on one slice ended."""

from dataclasses import dataclass
from enum import IntEnum

from spartan.errors import InputError


class Status(IntEnum):
    """Saved results hold these numbers, so they never change."""

    SUCCESS = 0
    NO_VALID_VALUES = 1
    TOO_FEW_POINTS = 2
    ONE_LOCATION = 3
    CONSTANT_FIELD = 4
    NO_SPATIAL_STRUCTURE = 5
    NOT_CONVERGED = 6
    NEGATIVE_CURVATURE = 7
    UNDEFINED_CONSTRAINTS = 8
    COLLINEAR_DRIFT = 9
    NOT_POSITIVE = 10
    NO_MODEL = 11
    NOT_POSITIVE_DEFINITE = 12
    UNSEEN_LEVEL = 13


@dataclass(frozen=True)
class Verdict:
    """A status, and the sentence that explains it to the user."""

    status: Status = Status.SUCCESS
    message: str = ""

    def __or__(self, other: "Verdict") -> "Verdict":
        """Keep the first status that is not success, and both explanations."""
        if other.message in self.message:
            return Verdict(self.status or other.status, self.message)
        return Verdict(self.status or other.status, f"{self.message} {other.message}".strip())


FINE = Verdict()


class Hopeless(InputError):
    """Data that allow no answer. Alone they are an error; in an ensemble, a NaN slice with a status."""

    def __init__(self, message: str, status: Status = Status.NO_MODEL) -> None:
        super().__init__(message)
        self.verdict = Verdict(status, message)
