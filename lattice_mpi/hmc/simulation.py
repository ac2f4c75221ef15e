"""The Markov chain: heatbath, trajectory and Metropolis step. Every method is collective."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from lattice_mpi.actions.rational_guard import RangeGuard
from lattice_mpi.backends.cpu.threads import use_threads
from lattice_mpi.hmc.brackets import measure_brackets
from lattice_mpi.hmc.integrator import ForceLog, Integrator
from lattice_mpi.hmc.memory import bytes_per_site, set_up_bytes_per_site
from lattice_mpi.hmc.record import TrajectoryRecord
from lattice_mpi.hmc.stiffness import measure_gaps
from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.parallel.memory import MARGIN, has_memory
from lattice_mpi.settings.model import Settings


class Simulation:
    """A gauge field and the HMC update that `settings` describe. The links start cold."""

    def __init__(self, settings: Settings, grid: ProcessGrid, threads: int = 1) -> None:
        use_threads(threads)
        self.settings, self.grid = settings, grid
        self.gauge = GaugeField.of(settings, grid)
        self.system = System(self.gauge, settings.action, settings.solver)
        self._fit_to_settings()
        self._backup = self.gauge.links.space.zeros()
        self.state: dict[str, Any] = {}  # what the chain carries besides its links

    def retune(self, settings: Settings) -> None:
        """Go on from the present links with another action, integrator or solver."""
        old, self.settings = self.settings, settings
        del self.integrator
        if replace(old.solver, forces=settings.solver.forces) == settings.solver:
            self.system = self.system.with_action(settings.action, settings.solver)
        else:
            del self.system
            self.system = System(self.gauge, settings.action, settings.solver)
        self._fit_to_settings()

    def _fit_to_settings(self) -> None:
        settings, grid = self.settings, self.grid
        self.integrator = Integrator(self.system, settings.integrator)
        needed = bytes_per_site(settings) + set_up_bytes_per_site(settings, grid.local_extents)
        has_room = has_memory(grid.comm, MARGIN * grid.volume * needed)
        self.system.methods.has_room_for_set_ups = has_room

    def start(self, links: np.ndarray | None) -> None:
        """Take the block `links`, or without one start hot or cold as `run.start` says."""
        if links is not None:
            self.set_links(links)
        elif self.settings.run.start == "cold":
            self.gauge.set_unit()
        else:
            self.gauge.set_random(Noise(self.settings.run.noise_seed, 0))

    def set_links(self, block: np.ndarray) -> None:
        """Take this rank's complex [t, x, y, z, direction, N, N], exactly as it is."""
        self.gauge.set_block(block)

    def get_links(self) -> np.ndarray:
        self.system.restart()  # the past solutions make room for the copy
        return self.gauge.block()

    def plaquette(self) -> float:
        return self.gauge.plaquette()

    def trajectory(
        self,
        number: int,
        *,
        blocks: bool = False,
        brackets: bool = False,
        metropolis: bool = True,
        checkpoint: Callable[[], None] | None = None,
    ) -> TrajectoryRecord:
        """One update, which depends on the links, the settings, `state` and `number` alone.

        `checkpoint` is called on all ranks at the same points between forces. If it or anything
        else raises, the links are left as they were. Without `metropolis`, every trajectory with
        a finite ΔH is accepted: that thermalises, but samples no ensemble.
        """
        system, network = self.system, self.gauge.lattice.network
        noise = Noise(self.settings.run.noise_seed, number)
        with system.metered() as trials:  # their cost is kept apart
            system.methods.restore(self.state)
            system.methods.make(checkpoint)
        start, mvm = perf_counter(), system.mvm
        fallbacks, abandoned_mvm = system.fallbacks, system.abandoned_mvm
        network.halo_seconds[0] = network.reduction_seconds[0] = 0
        extra = {"mvm_brackets": 0.0, "seconds_brackets": 0.0} if brackets else {}
        threshold = -math.log(noise.uniform("Metropolis")) if metropolis else math.inf
        guard = RangeGuard(system.terms, self.state)
        self._backup.copy_from(self.gauge.links)
        accepted = False
        try:
            while True:
                delta_h = self._propose(noise, blocks, extra if brackets else None, checkpoint)
                # One rank's verdict, in case a library rounds a sum differently on another.
                passes = self.grid.comm.bcast(math.isfinite(delta_h) and delta_h < threshold)
                if not passes or guard.admits_proposal():
                    break
                self.gauge.restore(self._backup)  # and again, with the wider range
            accepted = passes
        finally:
            if not accepted:
                self.gauge.restore(self._backup)
        state = guard.next_state(narrow=not metropolis)
        self.state = system.methods.next_state(state, has_failed=system.fallbacks > fallbacks)
        if accepted:
            self.gauge.reunitarise()
        row = {
            "trajectory": number,
            "accepted": int(accepted),
            "delta_h": delta_h,
            "plaquette": self.plaquette(),
            "mvm": system.mvm - mvm - int(extra.get("mvm_brackets", 0)),
            "seconds": perf_counter() - start - extra.get("seconds_brackets", 0.0),
        }
        extra |= {
            "seconds_links": self.integrator.link_seconds,
            "seconds_halo": float(network.halo_seconds[0]),
            "seconds_reductions": float(network.reduction_seconds[0]),
            "solver_fallbacks": system.fallbacks - fallbacks,
            "mvm_abandoned": system.abandoned_mvm - abandoned_mvm,
        }
        extra |= guard.columns | system.methods.columns
        extra |= {f"{unit}_trials": amount for unit, amount in trials.items()}
        logs = self.integrator.logs
        for name, log in logs.items():
            row |= _force_columns(name, log)
        for term in system.solving:
            extra[f"{term.name}_mvm_first"] = logs[term.name].mvm[0]
            extra[f"{term.name}_seconds_first"] = logs[term.name].seconds[0]
        densities = {name: log.blocks for name, log in logs.items() if log.blocks is not None}
        row, extra = self.grid.comm.bcast((row, extra))  # the clocks differ between ranks
        return TrajectoryRecord(row, extra, densities)

    def retrace(self, links: np.ndarray, momenta: np.ndarray, phis: Sequence[np.ndarray]) -> float:
        """Integrate from these blocks. Returns ΔH, and stays at the trajectory's end."""
        system = self.system
        self.set_links(links)
        self.gauge.set_algebra_block(system.momenta, momenta)
        fields = [field for term in system.solving for field in term.pseudofermions]
        for field, block in zip(fields, phis, strict=True):
            field.set_block(block)
        system.restart()
        energy = system.energy()
        self.integrator()
        return system.energy() - energy

    def _propose(
        self,
        noise: Noise,
        blocks: bool,
        brackets: dict[str, float] | None,
        checkpoint: Callable[[], None] | None,
    ) -> float:
        """The heatbath and the integration. Returns ΔH, and adds to any `brackets`."""
        energy = self.system.refresh(noise)
        if brackets is not None:
            self._add_brackets(brackets, "start", noise)
        self.integrator(blocks, checkpoint)
        delta_h = self.system.energy() - energy
        if brackets is not None:
            self._add_brackets(brackets, "end", noise)
        return delta_h

    def _add_brackets(self, extra: dict[str, float], end: str, noise: Noise) -> None:
        """Add them, and at the start the gaps. Their cost is kept apart from the trajectory's."""
        with self.system.metered() as work:
            extra |= {f"{name}_{end}": x for name, x in measure_brackets(self.system).items()}
            if end == "start":
                extra |= measure_gaps(self.system, noise)
        for unit, amount in work.items():
            extra[f"{unit}_brackets"] += amount


def _force_columns(name: str, log: ForceLog) -> dict[str, float]:
    squares = np.array(log.squares)
    with np.errstate(over="ignore", invalid="ignore"):  # a trajectory may blow up
        columns = {
            "start": log.squares[0],
            "end": log.squares[-1],
            "mean": float(squares.mean()),
            "var": float(squares.var()),
            "evaluations": len(squares),
            "mvm": sum(log.mvm) / len(squares),
            "seconds": sum(log.seconds) / len(squares),
        }
    return {f"{name}_{key}": value for key, value in columns.items()}
