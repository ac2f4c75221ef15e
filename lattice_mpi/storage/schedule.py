"""After which trajectories a run saves, measures or checks its links. Serial."""

from lattice_mpi.settings.model import RunSettings, Settings

# Trajectories between saved configurations by default, and between signs and factors.
USUAL_INTERVAL = 10


def saved_trajectories(run: RunSettings, after: int = 0) -> range:
    """Up to `run.trajectories`. By default none of a stated thermalisation is saved."""
    if run.save_every is None:
        return _multiples(USUAL_INTERVAL, max(after, run.thermalise or 0), run.trajectories)
    return _multiples(run.save_every, after, run.trajectories)


def is_measured(settings: Settings, trajectory: int) -> bool:
    return is_multiple(trajectory, settings.measure.every if settings.measure else 0)


def is_saved(settings: Settings, trajectory: int) -> bool:
    return trajectory in saved_trajectories(settings.run)


def needs_sign(settings: Settings, trajectory: int) -> bool:
    """Or a reweighting factor.

    Each saved or measured configuration does, and the plaquette's average needs some too.
    """
    is_thermalised = trajectory > (settings.run.thermalise or 0)
    is_usual = is_thermalised and is_multiple(trajectory, USUAL_INTERVAL)
    is_kept = is_saved(settings, trajectory) or is_measured(settings, trajectory)
    return settings.has_weights and (is_usual or is_kept)


def is_multiple(trajectory: int, every: int) -> bool:
    """Whether what is done after `every` so many trajectories, or never if 0, falls on this one."""
    return every > 0 and trajectory > 0 and trajectory % every == 0


def _multiples(every: int, after: int, last: int) -> range:
    return range((after // every + 1) * every, last + 1, every) if every else range(0)
