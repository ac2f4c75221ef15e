"""The links that a species' Dirac operator sees, and the force through them. All is collective."""

from functools import cache, cached_property

import numpy as np

from lattice_mpi.backends.memory import copy, zero
from lattice_mpi.backends.program import Array, Call, Program
from lattice_mpi.kernels.gauge import smearing as kernels
from lattice_mpi.kernels.gauge.links import DISPLACEMENTS
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.halo_field import HaloField
from lattice_mpi.theory.smearing import Level, Smearing


class SmearedLinks:
    """`gauge` is `thin` after the steps of a smearing, or `thin` itself without one."""

    def __init__(self, thin: GaugeField, smearing: Smearing | None) -> None:
        self._thin = self.gauge = thin
        self._steps: list[list[_Level]] = []
        if smearing:
            for _ in range(smearing.steps):
                self._add_step(smearing.levels)
        self._smear = Program(c for step in self._steps for x in step for c in x.smear_calls())
        self._smeared_version = -1
        self._pull_backs: dict[Field, Program] = {}

    def _add_step(self, levels: tuple[tuple[Level, float], ...]) -> None:
        source, inputs, step = self.gauge, self.gauge.links, []
        self.gauge = GaugeField(source.lattice, source.group, source.links)
        for number, (level, rho) in enumerate(levels, start=1):
            outputs = self.gauge.links if number == len(levels) else _links(source, level.outputs)
            step.append(_Level(source, level, rho, inputs, outputs))
            inputs = outputs
        self._steps.append(step)

    def update(self) -> None:
        """Make `gauge` follow the links, if they have moved."""
        if self._steps and self._smeared_version != self._thin.version:
            self._smear()
            self.gauge.moved()
            self._smeared_version = self._thin.version

    def pull_back(self, force: Field) -> None:
        """Turn a force on `gauge` into that on the thin links, in place."""
        if not self._steps:
            return
        self.update()
        if force not in self._pull_backs:
            steps = (self._pull_back_calls(step, force) for step in reversed(self._steps))
            self._pull_backs[force] = Program(call for calls in steps for call in calls)
        self._pull_backs[force]()

    def _pull_back_calls(self, step: list["_Level"], force: Field) -> list[Call]:
        """Each level acts on the step's own links, and on the links of the level before."""
        forces, tangents = self._workspace
        calls = [copy(forces[-1].data, force.data), zero(force.data)]
        for place in reversed(range(len(step))):
            on_inputs = forces[place - 1] if place else force
            calls += [zero(on_inputs.data)] * bool(place)
            calls += step[place].pull_back_calls(forces[place], tangents[place], force, on_inputs)
        return calls

    @cached_property
    def _workspace(self) -> tuple[list[Field], list[HaloField]]:
        """For each level of a step, its new links' forces and tangents. A measurement has none."""
        thin, counts = self._thin, [level.outputs for level in self._steps[0]]
        tangents = cache(lambda count: _links(thin, count))
        forces = [Space(thin.lattice, count * thin.group.dimension).zeros() for count in counts]
        return forces, list(map(tangents, counts))


def _links(gauge: GaugeField, count: int) -> HaloField:
    """Room for so many links on each site."""
    return HaloField(gauge.lattice, count * gauge.group.link.reals, DISPLACEMENTS)


class _Level:
    """It keeps its loops Ω for the force; see `kernels.gauge.smearing`."""

    def __init__(
        self, source: GaugeField, level: Level, rho: float, inputs: HaloField, outputs: HaloField
    ) -> None:
        layout, self.outputs = source.lattice.double, level.outputs
        self._links, self._inputs, self._smeared = source.links, inputs, outputs
        self._loops, self._weight = outputs.space.zeros(), np.array([-2.0 * rho])
        self._on_links = layout.lanes, source.group
        self._on_sites = *self._on_links, layout.lane_bits, level
        self._rows = range(4 * layout.sites)

    @property
    def _link_arguments(self) -> dict[str, Array | int]:
        fields = {"links": self._links.data, "loops": self._loops.data}
        return {**fields, "copies": self.outputs // 4, "weight": self._weight}

    def smear_calls(self) -> list[Call]:
        fields = {"loops": self._loops.data, "links": self._links.data, "inputs": self._inputs.data}
        exponentials = kernels.smeared_links(*self._on_links)
        return [
            *self._inputs.stencil_calls(kernels.staple_loops(*self._on_sites), 0, **fields),
            exponentials.over(self._rows, 0, out=self._smeared.data, **self._link_arguments),
        ]

    def pull_back_calls(
        self, smeared_force: Field, tangents: HaloField, force: Field, on_inputs: Field
    ) -> list[Call]:
        """These add to the last two. They read the inputs' halo as `smear_calls` left it."""
        fields = {"force": force.data, "smeared_force": smeared_force.data}
        exponential = kernels.through_exponential(*self._on_links).over(
            self._rows, 0, tangents=tangents.data, **fields, **self._link_arguments
        )
        staples = tangents.stencil_calls(
            kernels.through_staples(*self._on_sites),
            force=on_inputs.data,
            tangents=tangents.data,
            inputs=self._inputs.data,
            weight=self._weight,
        )
        return [exponential, *staples]
