"""What a log of Grid's HMC states, in Grid's own units. Serial.

The lines come from its files qcd/hmc/HMC.h and qcd/hmc/integrators/Integrator.h, and from the
solvers in algorithms/iterative.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from lattice_mpi.errors import InputError
from lattice_mpi.interop.grid.lines import messages

Place = tuple[int, int]  # an action's level, and its place on that level

WITHOUT_LOGS = "tune from a probe and a run of lattice-mpi instead, and give --write-grid"
MAX_TRAJECTORIES = 100_000  # and headers, in one file
NUMBER = r"[-+]?(?:\d+\.?\d*(?:e[-+]?\d+)?|nan|inf)"
COUNT = r"\d{1,9}"
PLACE = rf"\[({COUNT})\]\[({COUNT})\]"

JOB = re.compile(rf"\[Integrator\] Trajectory length : ({NUMBER})$")
DIMENSIONS = re.compile(rf"(?:Full Dimensions|Global lattice size) : \[?((?:{COUNT} ?){{4}})\]?$")
LEVEL = re.compile(rf"\[Integrator\] -+ Level: ({COUNT})$")
ACTION = re.compile(rf"\[(?!Level Force Log)(.+)\] ID: ({COUNT})$")
COUPLING = re.compile(rf"\[\w+\] (Beta|c_plaq|c_rect): ({NUMBER})$")
TRAJECTORY = re.compile(rf"-- # Trajectory = ({COUNT})$")
KICK = re.compile(rf"{PLACE} (dt|Force average|Fdt average) ?: ({NUMBER})(?: |$)")
KICK_TIME = re.compile(rf"{PLACE} P update elapsed time: ({NUMBER}) ms")
TERM = re.compile(rf"S {PLACE} H = ({NUMBER})$")
INITIAL_H = re.compile(rf"Total H before trajectory = ({NUMBER})$")
DELTA_H = re.compile(rf"Total H after trajectory = \S+ dH = ({NUMBER})$")
SECONDS = re.compile(rf"Total time for trajectory \(s\): ({NUMBER})$")
PLAQUETTE = re.compile(rf"Plaquette: \[ {COUNT} \] ({NUMBER})$")
HIGHER_REPRESENTATION = re.compile(r"Hirep Force average|S Level .* H Hirep")

# A mixed-precision solver prints these for each inner solve, so its own summary is passed over.
# A multi-shift solver that stops short of some shifts goes on to finish them with CG.
FINISHED = re.compile(
    rf"(\w+)(?::? Converged on|: (?:All|Not all) shifts have converged) iteration ({COUNT})(?: |$)"
)
# Only CG adds its numbers. The first is its loop's counter, which is one past the limit.
GAVE_UP = re.compile(
    rf"(\w+|CG multi shift) did (?:NOT|not) converge(?: {COUNT} / ({COUNT})(?: |$)|$)"
)
# Between these, a solve may stop at its limit, since the last one makes up for it.
INNER_SOLVES = re.compile(r"MixedPrecision\w+: (?:(Outer iteration)|Starting final patch-up)")
# These apply D once an iteration. CG applies D†D, and BiCGStab applies D twice.
ONE_MVM = re.compile(r"\w*MinimalResidual|MPFGMRES")


@dataclass
class LoggedAction:
    """An action's name, and the gauge couplings printed under it."""

    name: str
    couplings: dict[str, float] = field(default_factory=dict)


@dataclass
class Kicks:
    """One action's kicks in one trajectory."""

    dt: list[float] = field(default_factory=list)
    size: list[float] = field(default_factory=list)  # "Force average"
    impulse: list[float] = field(default_factory=list)  # "Fdt average"
    mvm: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def add(self, name: str, number: str) -> None:
        """Take a number that the log prints under this name."""
        lists = {"dt": self.dt, "Force average": self.size, "Fdt average": self.impulse}
        lists[name].append(float(number))


@dataclass
class Trajectory:
    """One trajectory; None stands for a line that is missing.

    Attributes
    ----------
    number
        That of the field which it makes: one more than its first line says.
    is_tested
        Whether it ended in a Metropolis test.
    is_counted, is_converged
        Whether all its solves stated their iterations, and whether all reached their tolerance.
    """

    number: int
    kicks: dict[Place, Kicks] = field(default_factory=lambda: defaultdict(Kicks))
    initial_terms: dict[Place, float] = field(default_factory=dict)
    initial_h: float | None = None
    delta_h: float | None = None
    is_tested: bool = True
    is_counted: bool = True
    is_converged: bool = True
    mvm: int = 0
    seconds: float | None = None
    plaquette: float | None = None


@dataclass
class Job:
    """One header and the trajectories under it. `dimensions` are in Grid's order, x, y, z, t."""

    path: Path
    line: int
    length: float
    dimensions: tuple[int, ...] | None
    actions: dict[Place, LoggedAction] = field(default_factory=dict)
    trajectories: list[Trajectory] = field(default_factory=list)

    def error(self, message: str) -> InputError:
        """An error that names this job."""
        return InputError(f"{self.path}, job at line {self.line}: {message}")


def read_jobs(path: Path, warnings: list[str]) -> list[Job]:
    """The jobs that were appended to one file."""
    parser = _Parser(path)
    for number, message in messages(path):
        parser.read(number, message)
    if not parser.jobs:
        warnings.append(
            f"{path.name}: is left out, because it lacks the header of an HMC job "
            '("[Integrator] Trajectory length"); give whole logs, made without --log NoMessage'
        )
    elif parser.headless:
        warnings.append(
            f"{path.name}: the trajectories before the first header are left out "
            f"({parser.headless} in all)"
        )
    return parser.jobs


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.jobs: list[Job] = []
        self.headless = 0
        self._dimensions: tuple[int, ...] | None = None
        self._starts = 0
        self._level = 0
        self._unclaimed_mvm = 0  # a solve is printed before the kick that it serves
        self._is_inner = False  # whether a mixed-precision solver will finish the next solve

    def read(self, line: int, message: str) -> None:
        job = self.jobs[-1] if self.jobs else None
        if found := DIMENSIONS.match(message):
            sizes = tuple(map(int, found[1].split()))
            self._dimensions = sizes if len(sizes) == 4 else self._dimensions
        elif found := JOB.match(message):
            self._start()
            self.jobs.append(Job(self.path, line, float(found[1]), self._dimensions))
            self._dimensions = None
        elif found := TRAJECTORY.match(message):
            self._start()
            if job:
                job.trajectories.append(Trajectory(int(found[1]) + 1))
            else:
                self.headless += 1
        elif job and job.trajectories:
            if HIGHER_REPRESENTATION.match(message):
                raise job.error(
                    "it has fermions in a higher representation, whose forces Grid logs without "
                    f"their level or time; {WITHOUT_LOGS}"
                )
            self._read_trajectory(job.trajectories[-1], message)
        elif job:
            self._read_header(job, message)

    def _start(self) -> None:
        self._starts, self._is_inner = self._starts + 1, False
        if self._starts > MAX_TRAJECTORIES:
            raise InputError(
                f"{self.path}: has more than the limit of {MAX_TRAJECTORIES:,} trajectories and "
                "headers; give its first part, which may end anywhere"
            )

    def _read_header(self, job: Job, message: str) -> None:
        if found := LEVEL.match(message):
            self._level = int(found[1])
        elif found := ACTION.match(message):
            job.actions[self._level, int(found[2])] = LoggedAction(found[1])
        elif (found := COUPLING.match(message)) and job.actions:
            next(reversed(job.actions.values())).couplings[found[1]] = float(found[2])

    def _read_trajectory(self, trajectory: Trajectory, message: str) -> None:
        if trajectory.seconds is not None:
            # Only observables follow. The plaquette of smeared links comes second.
            if trajectory.plaquette is None and (found := PLAQUETTE.match(message)):
                trajectory.plaquette = float(found[1])
        elif found := KICK.match(message):
            trajectory.kicks[_place(found)].add(found[3], found[4])
        elif found := KICK_TIME.match(message):
            kicks = trajectory.kicks[_place(found)]
            kicks.seconds.append(float(found[3]) / 1000)
            kicks.mvm.append(self._unclaimed_mvm)
            self._unclaimed_mvm = 0
        elif found := FINISHED.match(message) or GAVE_UP.match(message):
            mvm = int(found[2] or 0) * (1 if ONE_MVM.fullmatch(found[1]) else 2)
            trajectory.mvm += mvm
            self._unclaimed_mvm += mvm
            trajectory.is_counted &= found[2] is not None
            trajectory.is_converged &= self._is_inner or found.re is FINISHED
        elif found := INNER_SOLVES.match(message):
            self._is_inner = bool(found[1])
        elif (found := TERM.match(message)) and trajectory.initial_h is None:
            trajectory.initial_terms[_place(found)] = float(found[3])
        elif found := INITIAL_H.match(message):
            trajectory.initial_h, self._unclaimed_mvm = float(found[1]), 0
        elif found := DELTA_H.match(message):
            trajectory.delta_h = float(found[1])
        elif found := SECONDS.match(message):
            trajectory.seconds = float(found[1])
        elif message == "Skipping Metropolis test":
            trajectory.is_tested = False


def _place(found: re.Match[str]) -> Place:
    return int(found[1]), int(found[2])
