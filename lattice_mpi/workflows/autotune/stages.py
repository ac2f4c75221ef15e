"""Carry out a stage of `autotune`. Every call is collective."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from lattice_mpi.errors import LatticeError, SolverError
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.report.text import parameters
from lattice_mpi.settings.model import Extents, Settings, shown_extents
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.continuation import forced_accepts
from lattice_mpi.storage.formats import run_links
from lattice_mpi.storage.reader import is_run_folder, read_run
from lattice_mpi.tuning.data.acceptance import acceptance_probabilities
from lattice_mpi.tuning.data.probe_file import read_probe, write_probe
from lattice_mpi.tuning.results.comparison import point_json
from lattice_mpi.tuning.search.failure import MOST_FAILURES, Watch, failures_like
from lattice_mpi.workflows.autotune.choices import probed_fermions
from lattice_mpi.workflows.autotune.evidence import Evidence, column
from lattice_mpi.workflows.autotune.plan import (
    CHAIN,
    DESCENT,
    IN_CHAIN,
    PROBE,
    Leg,
    Stage,
    on_the_way,
)
from lattice_mpi.workflows.autotune.tolerance_choice import choose_tolerances
from lattice_mpi.workflows.probe import sample_fields
from lattice_mpi.workflows.production.run import generate
from lattice_mpi.workflows.production.stops import Stops

# A stage's trajectories are not an ensemble's, and its steps may be unstable.
_BARE = dict.fromkeys(("run.blocks_every", "run.save_every", "run.reversibility_every"), 0)


@dataclass
class Runner:
    """Runs the stages of `evidence.plan`, and notes in it what they found."""

    evidence: Evidence
    grid: ProcessGrid
    threads: int
    stops: Stops
    verbose: bool
    _gaps: dict[tuple[str | None, Extents, int, float], float] = field(default_factory=dict)
    _has_forecast: set[Extents] = field(default_factory=set)

    def carry_out(self, stage: Stage) -> None:
        """To its end, or until it fails."""
        evidence = self.evidence
        if stage.purpose == "probe":
            self.say("measuring the forces at each Hasenbusch mass")
            self._probe(stage.until)
        elif stage.purpose in ("length", "solvers"):
            what = {"length": "the trajectory length", "solvers": "each force's tolerance"}
            self.say(f"choosing {what[stage.purpose]}")
            try:
                self._measure(stage)
            except SolverError as error:  # which leaves it as it was; the next stage will retreat
                self.say(str(error))
        elif not (stage.failed or (stage.leg and stage.leg.gaps is not None)):
            point = evidence.point(stage)
            masses = ", ".join(f"{mass:.4g}" for mass in point.masses)
            place = (
                stage.leg
                and f" on {shown_extents(stage.leg.extents)}" + f" at mass {masses}" * bool(masses)
            )
            shown = parameters(point_json(point, evidence.theory))
            self.say(f"{stage.purpose}{place or ''} with {shown}, up to trajectory {stage.until}")
            self._run(stage)
            if evidence.theory.fermions and stage.purpose in IN_CHAIN and not stage.failed:
                self._measure(stage)

    def gap(self, source: str | None, extents: Extents, species: int, mass: float) -> float:
        """As `path.Gaps`. The last leg pays for it."""
        from lattice_mpi.workflows.autotune.valence import valence_gap  # numba is slow to import

        if (key := (source, extents, species, mass)) not in self._gaps:
            settings, legs = self.evidence.settings, self.evidence.plan.legs
            there = on_the_way(
                settings, Leg("", source, extents, [mass] * len(settings.fermions), [])
            )
            start = Path(self._start(source))
            self._gaps[key], mvm, seconds = valence_gap(
                there, start, species, self.threads, self.grid.device, self.stops.interrupt
            )
            for leg in legs[-1:]:
                leg.mvm += mvm * prod(extents) / prod(leg.extents)
                leg.seconds += seconds
        return self._gaps[key]

    def say(self, message: str) -> None:
        if self.grid.comm.rank == 0:
            print(f"autotune: {message}", file=sys.stderr, flush=True)

    def _run(self, stage: Stage) -> None:
        evidence, comm = self.evidence, self.grid.comm
        settings, error, seconds = self._settings(stage), None, list[float]()
        folder = settings.run.output or Path()
        earlier = [] if stage.leg else evidence.plan.of(*IN_CHAIN)[:-1]
        first = max([settings.run.forced_accepts or 0, *(x.until for x in earlier)])
        watch = Watch(evidence.goal.min_acceptance)
        for delta_h in on_root(comm, lambda: column(folder, "delta_h"))[first:]:
            watch.add(delta_h)  # what an earlier job ran of it

        def supervise(row: Mapping[str, float], forced: bool) -> bool:
            if not forced:
                watch.add(row["delta_h"])
            seconds.append(row["seconds"])
            if len(seconds) == 2:  # the first may have compiled kernels
                self._forecast(settings, seconds[-1])
            return watch.has_failed

        try:
            if not watch.has_failed:
                options = {"verbose": self.verbose, "always_derive_seed": bool(stage.leg)}
                generate(
                    settings,
                    self.threads,
                    self.stops,
                    device=self.grid.device,
                    supervisor=supervise,
                    **options,
                )
        except SolverError as failure:
            error = failure
        delta_h = on_root(comm, lambda: column(folder, "delta_h"))
        if error or watch.has_failed:
            stage.failed, stage.until, point = True, delta_h.size, evidence.point(stage)
            self.say(f"steps {list(point.steps)} are given up: {error or 'they accept too little'}")
            if len(failures_like(evidence.points(failed=True), point.arrangement)) >= MOST_FAILURES:
                raise error or LatticeError(
                    f"almost nothing is accepted in {folder}, even with steps {list(point.steps)}; "
                    "run `lattice-mpi check` on these settings"
                )
        if leg := stage.leg:
            names = "plaquette", "mvm", "seconds"
            plaquettes, mvm, times = on_root(comm, lambda: [column(folder, x) for x in names])
            leg.plaquettes, leg.mvm, leg.seconds = plaquettes.tolist(), mvm.sum(), times.sum()
            chances = acceptance_probabilities(delta_h[first:])
            leg.acceptance = float(chances.mean()) if chances.size else 0.0

    def _settings(self, stage: Stage) -> Settings:
        settings, plan, folder = self.evidence.settings, self.evidence.plan, self.evidence.folder
        keys: dict[str, Any] = {"run.trajectories": stage.until, "run.thermalise": stage.until}
        keys |= _BARE | {"run.brackets": False}
        if stage.leg:
            output, source = folder / DESCENT / stage.leg.name, stage.leg.source
        else:
            output, source = folder / CHAIN, plan.legs[-1].name if plan.legs else None
            earliest = plan.of("thermalise")[0].until
            usual = forced_accepts(
                replace(settings, run=replace(settings.run, thermalise=earliest))
            )
            keys["run.forced_accepts"] = 0 if plan.legs else min(usual, earliest)
            if plan.thermalised is not None:
                keys["run.thermalise"] = plan.thermalised
        # A run that has begun remembers its start, which may be gone by now.
        if source and not on_root(self.grid.comm, lambda: is_run_folder(output)):
            keys["run.start"] = str(self._start(source))
        return replace(stage, changes=keys | {"run.output": str(output)} | stage.changes).applied(
            settings
        )

    def _start(self, source: str | None) -> Path | str:
        if source is None:
            return self.evidence.settings.run.start
        return self._newest_field(f"{DESCENT}/{source}")

    def _newest_field(self, folder: str = CHAIN) -> Path:
        return on_root(self.grid.comm, lambda: read_run(self.evidence.folder / folder).checkpoint)

    def _forecast(self, settings: Settings, pace: float) -> None:
        """Once for each lattice. Var(ΔH) goes as V h⁴, so the steps go as the volume's 4th root."""
        evidence, extents = self.evidence, settings.lattice.extents
        if extents not in self._has_forecast and evidence.plan.thermalised is None:
            self._has_forecast.add(extents)
            pace *= (prod(evidence.settings.lattice.extents) / prod(extents)) ** 1.25
            ahead = timedelta(seconds=round(pace * (evidence.goal.budget + 60)))
            self.say(
                f"the whole job needs about {ahead} more, "
                "or longer if lighter quarks or longer trajectories follow"
            )

    def _probe(self, until: int) -> None:
        evidence, comm = self.evidence, self.grid.comm
        settings, goal, theory = evidence.settings, evidence.goal, evidence.theory
        choices = probed_fermions(theory, evidence.varied, goal.mu, goal.freedoms)
        path, fields = evidence.folder / PROBE, [self._newest_field()]
        samples = on_root(comm, lambda: read_probe(path)[0] if path.exists() else [])
        for number in range(len(samples) // len(choices), until):
            arguments = theory.tuned, choices, range(number, number + 1), self.stops.check
            samples += sample_fields(settings, self.grid, self.threads, fields, *arguments)
            on_root(comm, partial(write_probe, path, settings, samples))
            self.stops.progressed()

    def _measure(self, stage: Stage) -> None:
        from lattice_mpi.hmc.jumps import squared_jumps  # numba is slow to import
        from lattice_mpi.hmc.simulation import Simulation
        from lattice_mpi.hmc.stiffness import measure_gaps
        from lattice_mpi.lattice.noise import Noise

        evidence, grid, start = self.evidence, self.grid, self._newest_field()
        settings, may_stop = changed(evidence.settings, stage.changes), self.stops.check
        if stage.purpose == "solvers":
            choice = choose_tolerances(
                settings, grid, self.threads, start, evidence.goal.cost, may_stop
            )
            evidence.plan.solvers = choice.as_json()
            return
        simulation = Simulation(settings, grid, self.threads)
        simulation.set_links(run_links(start, grid, settings))
        with simulation.system.metered() as spent:
            if stage.purpose == "length":
                found = squared_jumps(simulation, may_stop)
            else:
                noise = Noise(settings.run.noise_seed, 0, prefix="probe ")
                found = np.array(list(measure_gaps(simulation.system, noise).values()))
        record = grid.comm.bcast({"values": found.tolist(), "spent": spent})
        if stage.purpose != "length":
            stage.gaps = record
        elif np.isfinite(found).all():
            evidence.plan.jumps = record
