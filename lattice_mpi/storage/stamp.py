"""What a saved configuration records of the run that made it. Serial."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.tables import ensemble_keys
from lattice_mpi.storage.records import Factor, total_factor, total_sign

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Stamp:
    """Which ensemble the links were sampled from, and how they count in it.

    Attributes
    ----------
    action
        The run-file keys that define the ensemble, but for the extents.
    thermalised
        None if the run could not yet tell.
    determinant_sign
        The product over the species; None if it was not found.
    factor
        The reweighting factor, if it needs one. Its logarithm is NaN if it was not found.
    """

    action: dict[str, Any]
    thermalised: bool | None = None
    determinant_sign: int | None = None
    factor: Factor | None = None

    def differences(self, settings: Settings) -> dict[str, tuple[Any, Any]]:
        """For each key that differs, the stamp's value and that of the settings."""
        theirs = ensemble_keys(settings)
        pairs = {key: (self.action.get(key), theirs.get(key)) for key in self.action | theirs}
        return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def stamp_of(
    settings: Settings, thermalised: bool | None, signs: Mapping[str, np.ndarray]
) -> Stamp:
    """For a run's links, with their record of `signs`, which is empty if they have none."""
    sign = total_sign(signs) if signs or not settings.signed_species else math.nan
    factor = total_factor(signs) or (Factor(math.nan) if settings.regulated_species else None)
    known = int(sign) if math.isfinite(sign) else None
    return Stamp(ensemble_keys(settings), thermalised, known, factor)


def stamp_text(stamp: Stamp | None) -> str | None:
    """One line of JSON with no spaces, which Grid would drop from a NERSC header."""
    if stamp is None:
        return None
    content: dict[str, Any] = {"format_version": FORMAT_VERSION} | vars(stamp)
    del content["factor"]
    if stamp.factor:
        content["factor"] = [x if math.isfinite(x) else None for x in stamp.factor]
    return json.dumps(content, separators=(",", ":"))


def parse_stamp(text: str) -> Stamp | None:
    """The inverse of `stamp_text`. A text that cannot be read leaves the field's origin unknown."""
    try:
        content = json.loads(text)
        stamp = Stamp(dict(content["action"]), content["thermalised"], content["determinant_sign"])
        if "factor" in content:
            numbers = (math.nan if x is None else float(x) for x in content["factor"])
            stamp = replace(stamp, factor=Factor(*numbers))
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    is_sound = stamp.thermalised in (True, False, None) and stamp.determinant_sign in (1, -1, None)
    return stamp if is_sound else None
