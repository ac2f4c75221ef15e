"""What new parameters would gain a run, by `tune` on its recent trajectories. Serial."""

import shlex
from typing import Any

from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.storage.reader import Run

PROBE = "probe.json"
_UNITS = {"seconds": "seconds", "mvm": "MVMs"}
_FROM_TUNE = ("gain", "cost_unit", "mu", "steps", "acceptance")


def retuning(run: Run, trajectories: int) -> dict[str, Any]:
    """The JSON key `retuning`, from the last `trajectories`. A failed fit is only reported."""
    from lattice_mpi.workflows.tune import tune  # late: most calls of `status` fit nothing

    found: dict[str, Any] = dict.fromkeys((*_FROM_TUNE, "probe", "command", "failure"))
    probe = run.folder / PROBE
    recent: dict[str, Any] = {"thermalise": run.trajectories - trajectories}
    questions = [([run.folder, probe], recent)] if probe.is_file() else []
    for data, options in [*questions, ([run.folder], recent | _masses_held(run))]:
        try:
            result = tune(data, **options)
        except Exception as error:  # whatever a fit makes of odd data, the run's status is wanted
            found["failure"] = str(error) or type(error).__name__
            continue
        if result["gain"] is None or result["gain"]["value"] is None:
            found["failure"] = "the fit cannot predict the run's present steps"
            continue
        flags = [word for name, value in options.items() for word in (f"--{name}", str(value))]
        command = shlex.join(["lattice-mpi", "tune", *map(str, data), *flags])
        stated = {key: result[key] for key in _FROM_TUNE}
        return found | stated | {"probe": probe in data, "command": command}
    return found


def _masses_held(run: Run) -> dict[str, Any]:
    """One run says nothing of other Hasenbusch masses."""
    for number, species in enumerate(run.settings.fermions, start=1):
        if species.pairs:
            return {"species": number, "at": f"mu={':'.join(map(str, species.mu)) or 0}"}
    return {}


def described(found: dict[str, Any]) -> str:
    """A `retuning`, as the end of a warning."""
    if found["gain"] is None:
        return f"A new tuning was tried, but it failed: {found['failure']}"
    gain, acceptance = (Estimate.from_json(found[key]) for key in ("gain", "acceptance"))
    masses = f"mu {found['mu']} and " if found["probe"] else ""
    text = (
        f"Re-tuning to {masses}steps {found['steps']} would divide the cost in "
        f"{_UNITS[found['cost_unit']]} by {gain}, at an acceptance of {acceptance}; "
        f"`{found['command']}` gives the details"
    )
    if found["failure"]:
        return f"{text}. {PROBE} was left out: {found['failure']}"
    if found["mu"] and not found["probe"]:
        return f"{text}. To tune mu too, put a {PROBE} from `lattice-mpi probe` in the run folder"
    return text
