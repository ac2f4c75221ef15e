"""All that an ensemble's measurements give. Serial. What was not measured has an empty history."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from lattice_mpi.analysis.anisotropy import anisotropic_scales
from lattice_mpi.analysis.equilibrium import STILL_DRIFTS, Cut
from lattice_mpi.analysis.flow import FlowHistories, analyse_flow, charges, default_reference
from lattice_mpi.analysis.frozen import frozen_centre, frozen_topology
from lattice_mpi.analysis.masses import MassFit
from lattice_mpi.analysis.records import Records, history_of
from lattice_mpi.analysis.spectrum import Mesons
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.measurements.names import USERS, meson_prefix
from lattice_mpi.schema.values import DIRECTIONS
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.model import Settings
from lattice_mpi.statistics.derived import product_of, variance_of
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.statistics.history import History
from lattice_mpi.storage.reader import Run

NOTHING_ACCEPTED = "no trajectory was accepted; raise integrator.steps"


@dataclass(frozen=True)
class SpeciesObservables:
    """What was measured with one species' Dirac operator, under the keys of `status`."""

    fits: dict[str, MassFit]
    histories: dict[str, History]  # of every number, with the fits' masses


@dataclass(frozen=True)
class Ensemble:
    """The thermalised part of one Markov chain, with the references and window of `settings`.

    Attributes
    ----------
    records, plaquette
        Its measurements and its plaquettes, already weighed with their `weights`.
    reason
        Why there are none to average, or why no average has an error.
    """

    settings: Settings
    records: Records
    plaquette: History = field(default_factory=History)
    weights: Weights = field(default_factory=Weights)
    reason: str | None = None

    @cached_property
    def flow(self) -> FlowHistories | None:
        return self._analysed_flow(self.records)

    def _analysed_flow(self, records: Records) -> FlowHistories | None:
        usual = default_reference(self.settings.lattice.gauge_group)
        references = (self._options.t0_reference or usual, self._options.w0_reference or usual)
        return analyse_flow(records, *references, self.shortest_extent)

    @property
    def shortest_extent(self) -> float:
        """In spatial lattice spacings, by the bare anisotropy."""
        time, *space = self.settings.lattice.extents
        return min(round(time / self.settings.action.anisotropy), *space)

    @cached_property
    def frozen_topology(self) -> str | None:
        has_sectors = not self.settings.action.boundary.is_open
        return frozen_topology(self.flow.charge, has_sectors) if self.flow else None

    @cached_property
    def fermions(self) -> tuple[SpeciesObservables, ...]:
        return tuple(map(self._species, range(len(self.settings.fermions))))

    @cached_property
    def mixed(self) -> dict[tuple[int, int], SpeciesObservables]:
        """The mesons of two species, by their places."""
        pairs = (
            pair for places in self.settings.kindred_species for pair in combinations(places, 2)
        )
        return {pair: self._mesons(*pair) for pair in sorted(pairs)}

    @cached_property
    def users(self) -> dict[str, History]:
        """Each observable of the user's, on the fields where it has its latest shape."""
        records = self.records.values()
        shapes = {
            name: x.shape
            for record in records
            for name, x in record.items()
            if name.startswith(USERS)
        }
        return {
            name.removeprefix(USERS): self._doubted(
                history_of(
                    {n: x for n, x in self.records.items() if name in x and x[name].shape == shape},
                    name,
                )
            )
            for name, shape in sorted(shapes.items())
        }

    @cached_property
    def histories(self) -> dict[str, History]:
        """The numbers of the gauge field but for the Polyakov loops, under their keys."""
        flow, frozen = self.flow, self.frozen_topology
        charge = self._doubted(flow.charge if flow else History(), frozen and f"frozen: {frozen}")
        density = charge.values**2 / math.prod(self.settings.lattice.extents)
        if flow and self.settings.action.boundary.is_open:
            density = charges(self.records, flow.charge_time, "chi_t").values
        scales = {"t0": flow.t0 if flow else History(), "w0": flow.w0 if flow else History()}
        scales["xi"] = History()
        if len(self.settings.flow_anisotropies) > 1:
            scales = vars(anisotropic_scales(self.records, self._analysed_flow))
        loops = "rectangle", "spatial_plaquette", "temporal_plaquette"
        return {
            **{name: self._doubted(history) for name, history in scales.items()},
            "q": charge,
            "q_squared": charge.with_values(charge.values**2),
            "chi_t": charge.with_values(density),
            **{name: self.history(name) for name in loops},
        }

    def in_spatial_units(self, history: History, power: float = 1.0) -> History:
        """Times ξ to a power. A mass from a correlator in time is in units of 1/a_t."""
        stated = self.settings.flow_anisotropies
        if len(stated) > 1:
            return product_of((history, 1), (self.histories["xi"], power))
        factor = stated[0] ** power
        return replace(
            history, values=factor * history.values, systematic=factor * history.systematic
        )

    @cached_property
    def frozen_centre(self) -> dict[str, str | None]:
        """For each direction, the sign that its Polyakov loop does not sample its sectors."""
        group = self.settings.lattice.gauge_group
        return {name: frozen_centre(loops, group) for name, loops in self._loops.items()}

    @cached_property
    def polyakov(self) -> dict[str, dict[str, History]]:
        """For each direction, the loop's "re", "im" and "abs", and the last's "susceptibility"."""
        parts, extents = {}, dict(zip(DIRECTIONS, self.settings.lattice.extents, strict=True))
        for name, loops in self._loops.items():
            frozen = self.frozen_centre[name]
            phased = self._doubted(loops, frozen and f"frozen: {frozen}")
            modulus = loops.with_values(np.abs(loops.values))
            spread, lines = variance_of(modulus), math.prod(extents.values()) / extents[name]
            parts[name] = {
                "re": phased.with_values(loops.values.real),
                "im": phased.with_values(loops.values.imag),
                "abs": modulus,
                "susceptibility": spread.with_values(lines * spread.values),
            }
        return parts

    def history(self, name: str) -> History:
        """One name's values, as an array [measurement, …]."""
        return self._doubted(history_of(self.records, name))

    @property
    def _options(self) -> MeasureSettings:
        return self.settings.measuring

    @property
    def _loops(self) -> dict[str, History]:
        measured = self.history("polyakov")
        loops = measured.values.reshape(len(measured), len(DIRECTIONS), 2) @ np.array([1, 1j])
        return dict(zip(DIRECTIONS, map(measured.with_values, loops.T), strict=True))

    def _doubted(self, history: History, reason: str | None = None) -> History:
        return replace(history, reason=self.reason or reason or history.reason)

    def _mesons(self, first: int, second: int) -> SpeciesObservables:
        settings, prefix = self.settings, meson_prefix(first, second)
        open_slices = settings.lattice.extents[0] * settings.action.boundary.is_open
        mesons = Mesons(self.records, prefix, self._options, self._doubted, open_slices)
        twisted_mass = sum(settings.fermions[x].twisted_mass for x in (first, second)) / 2
        fits, w0 = mesons.fits(), self.in_spatial_units(self.histories["w0"])
        numbers = mesons.numbers(fits, twisted_mass, w0)
        # The sum over a time slice leaves f_PS in units of 1/a_t only but for ξ^(3/2).
        numbers["f_ps"] = self.in_spatial_units(numbers["f_ps"], -1.5)
        numbers["w0_f_ps"] = product_of((w0, 1), (numbers["f_ps"], 1))
        return SpeciesObservables(fits, numbers)

    def box_size(self, mesons: SpeciesObservables) -> Estimate:
        """m_PS L."""
        length = min(self.settings.lattice.extents[1:])
        return self.in_spatial_units(mesons.histories["m_ps"]).mean.times(length)

    def _species(self, place: int) -> SpeciesObservables:
        found = self._mesons(place, place)
        for name in ("lowest_eigenvalue", "highest_eigenvalue", "smeared_plaquette", "condensate"):
            found.histories[name] = self.history(f"fermions/{place}/{name}")
        return found


def analyse(
    settings: Settings,
    records: Records,
    plaquette: History,
    weights: Weights,
    reason: str | None = None,
) -> Ensemble:
    """Of thermalised configurations. `reason` says why there are none, or no errors."""
    weights = replace(weights, is_regulated=bool(settings.regulated_species))
    if len(plaquette) and weights.obstacle:
        records, plaquette, reason = {}, History(), weights.obstacle
    plaquette = replace(weights.weigh(plaquette), reason=reason)
    return Ensemble(settings, weights.weigh_records(records), plaquette, weights, reason)


def analyse_run(run: Run, cut: Cut) -> Ensemble:
    """Of a run's trajectories after the cut."""
    first = cut.trajectories
    plaquette = History(*run.plaquettes).after(first)
    accepted = sum(stretch.after(first).columns["accepted"].sum() for stretch in run.stretches)
    reason = None if accepted else NOTHING_ACCEPTED
    if not len(plaquette):
        reason = STILL_DRIFTS if cut.drifts else "there is no trajectory after thermalisation"
    records = {n: record for n, record in run.measurements.items() if n > first}
    return analyse(run.settings, records, plaquette, Weights.of(run.signs, first), reason)
