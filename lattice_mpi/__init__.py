"""Hybrid Monte Carlo for lattice gauge theory that tunes itself.

The names in `__all__` are the public API; the submodules are private. Each name is imported when
it is first used, so that the serial functions work where MPI is not installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lattice_mpi.errors import InputError, LatticeError, SolverError, Stopped
from lattice_mpi.parallel import abort as _abort

__version__ = "0.3.0"

# At import, since a script may fail on one rank before it calls anything of ours.
_abort.abort_on_uncaught_exception()

# Each public name, and the module that defines it.
_EXPORTS = {
    "Settings": "settings.model",
    "read_settings": "workflows.run_file",
    "autotune": "workflows.autotune.job",
    "bench": "workflows.bench",
    "doctor": "workflows.doctor",
    "check": "workflows.check",
    "register_term": "actions.registry",
    "register_observable": "measurements.registry",
    "Configuration": "measurements.configuration",
    "open_field": "workflows.open_field",
    "analyse": "workflows.analysis.analyse",
    "branch": "workflows.production.branch",
    "replay": "workflows.replay",
    "estimate": "workflows.estimate",
    "export": "workflows.analysis.export",
    "convert": "workflows.fields",
    "info": "workflows.fields",
    "fit_mass": "analysis.masses",
    "import_hirep": "workflows.import_hirep",
    "import_input": "workflows.import_input",
    "init": "workflows.init",
    "RunData": "workflows.analysis.loading",
    "load_field": "workflows.analysis.loading",
    "load_run": "workflows.analysis.loading",
    "measure": "workflows.measure.job",
    "probe": "workflows.probe",
    "run": "workflows.production.run",
    "scan": "workflows.production.scan",
    "status": "workflows.analysis.status",
    "tune": "workflows.tune",
}

if TYPE_CHECKING:
    from lattice_mpi.actions.registry import register_term as register_term
    from lattice_mpi.analysis.masses import fit_mass as fit_mass
    from lattice_mpi.measurements.configuration import Configuration as Configuration
    from lattice_mpi.measurements.registry import register_observable as register_observable
    from lattice_mpi.settings.model import Settings as Settings
    from lattice_mpi.workflows.analysis.analyse import analyse as analyse
    from lattice_mpi.workflows.analysis.export import export as export
    from lattice_mpi.workflows.analysis.loading import RunData as RunData
    from lattice_mpi.workflows.analysis.loading import load_field as load_field
    from lattice_mpi.workflows.analysis.loading import load_run as load_run
    from lattice_mpi.workflows.analysis.status import status as status
    from lattice_mpi.workflows.autotune.job import autotune as autotune
    from lattice_mpi.workflows.bench import bench as bench
    from lattice_mpi.workflows.check import check as check
    from lattice_mpi.workflows.doctor import doctor as doctor
    from lattice_mpi.workflows.estimate import estimate as estimate
    from lattice_mpi.workflows.fields import convert as convert
    from lattice_mpi.workflows.fields import info as info
    from lattice_mpi.workflows.import_hirep import import_hirep as import_hirep
    from lattice_mpi.workflows.import_input import import_input as import_input
    from lattice_mpi.workflows.init import init as init
    from lattice_mpi.workflows.measure.job import measure as measure
    from lattice_mpi.workflows.open_field import open_field as open_field
    from lattice_mpi.workflows.probe import probe as probe
    from lattice_mpi.workflows.production.branch import branch as branch
    from lattice_mpi.workflows.production.run import run as run
    from lattice_mpi.workflows.production.scan import scan as scan
    from lattice_mpi.workflows.replay import replay as replay
    from lattice_mpi.workflows.run_file import read_settings as read_settings
    from lattice_mpi.workflows.tune import tune as tune

__all__ = ["InputError", "LatticeError", "SolverError", "Stopped"]
__all__ += _EXPORTS


def __getattr__(name: str) -> object:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _abort.abort_on_uncaught_exception()  # the script may have set a hook of its own meanwhile
    # Not "funneled": a script may call us from any one thread.
    import_module(f"{__name__}.parallel.startup").ask_for_thread_level("serialized")
    return getattr(import_module(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
