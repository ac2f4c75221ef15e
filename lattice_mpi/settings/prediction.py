"""`run.prediction`: what the tuner expects of the run file that it wrote."""

import re
from dataclasses import dataclass
from typing import Any

from lattice_mpi.settings import values

FINGERPRINT_DIGITS = 12


@dataclass(frozen=True)
class StatedPrediction:
    """The acceptance and a trajectory's MVMs, each as a value and its error.

    Attributes
    ----------
    fingerprint
        Of the settings that it holds for; see `writer.fingerprint`.
    """

    fingerprint: str
    acceptance: tuple[float, float]
    mvm: tuple[float, float] | None = None


def _fingerprint(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(f"[0-9a-f]{{{FINGERPRINT_DIGITS}}}", value):
        raise ValueError(f"must be as the tuner wrote it, not {values.shown(value)}")
    return value


def _estimate(largest: float) -> values.Parser:
    def parse(value: Any) -> tuple[float, ...]:
        pair = values.several(values.real(0, largest), 2)(value)
        if len(pair) != 2:
            raise ValueError(f"must be a value and its error, not {values.shown(value)}")
        return pair

    return parse


PARSER = values.table(
    StatedPrediction, fingerprint=_fingerprint, acceptance=_estimate(1), mvm=_estimate(1e15)
)
