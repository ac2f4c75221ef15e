"""The syntax of openQCD's input file (version 2.4), and the names that may stand in it.

A line is a `[title]`, or a key and its values. `#` starts a comment, and case matters. openQCD
passes over the names that it does not ask for. We refuse them, since a fork may read them.
"""

import re

from lattice_mpi.errors import InputError
from lattice_mpi.interop.sections import Entry, Section
from lattice_mpi.interop.translation import refuse_other_physics, unknown

# The keys of the sections that bear on the ensemble or the integrator, by title without its number.
_KEYS = {
    "Lattice parameters": "beta c0 kappa isw csw",
    "Boundary conditions": "type phi phi' cG cG' cF cF' theta",
    "HMC parameters": "actions npf mu nlv tau",
    "SMD parameters": "actions npf mu nlv gamma eps iacc",
    "Trajectory length": "tau",
    "MD integrator": "integrator lambda nstep",
    "Level": "integrator lambda nstep forces",
    "Action": "action ipf im0 imu irat isp",
    "Force": "force isp ncr",
    "Rational": "degree range",
}
# No key of these can change the ensemble.
_HARMLESS = (
    "Run name",
    "Directories",
    "Log and data directories",
    "Initial configuration",
    "Configurations",
    "Random number generator",
    "MD trajectories",
    "Update cycles",
    "Solver",
    "SAP",
    "Deflation subspace",
    "Deflation subspace generation",
    "Deflation projection",
    "Deflation update scheme",
    "Wilson flow",
)


class OpenqcdInput:
    """An input's sections, by their titles."""

    def __init__(self, text: str) -> None:
        self._sections: dict[str, Section] = {}
        self.warnings: list[str] = []
        section = None
        for number, line in enumerate(text.split("\n"), start=1):
            if not (words := line.partition("#")[0].split()):
                continue
            if words[0].startswith("["):
                section = self._opened(" ".join(words), number)
            elif section is None:
                raise InputError(f"line {number} stands before any [section]; begin it with #")
            elif words[0] in section.entries:
                raise InputError(f"line {number}: {section} has {words[0][:40]} twice")
            else:
                section.entries[words[0]] = Entry(" ".join(words[1:]), number)
        self._refuse_unknown_names()

    def __contains__(self, title: str) -> bool:
        return title in self._sections

    def __getitem__(self, title: str) -> Section:
        if title not in self._sections:
            raise InputError(f"it has no section [{title}]; the file may be cut short")
        return self._sections[title]

    def ignored(self) -> list[str]:
        """The sections and the keys that had no part in the run."""
        names = []
        for title, section in self._sections.items():
            unused = [key for key in section.entries if key not in section.used]
            names += [f"{key} in [{_kind(title)}]" for key in unused if section.used]
            names += [f"[{title}]"] * (not section.used)
        return list(dict.fromkeys(names))

    def _opened(self, line: str, number: int) -> Section:
        if not (found := re.fullmatch(r"\[ ?([^]]*?) ?\]", line)):
            raise InputError(f"line {number}: {line[:60]} is not a title such as [Level 0]")
        if (title := found[1]) in self._sections:
            raise InputError(f"line {number}: the section [{title[:60]}] is given twice")
        return self._sections.setdefault(title, Section(f"section [{title[:60]}]", number))

    def _refuse_unknown_names(self) -> None:
        strange = []
        for title, section in self._sections.items():
            if (kind := _kind(title)) in _KEYS:
                keys = _KEYS[kind].split()
                strange += [
                    (key, entry.line, f"a key of [{kind}] in openQCD 2.4", keys)
                    for key, entry in section.entries.items()
                    if key not in keys
                ]
            elif kind not in _HARMLESS:
                titles = [f"[{known}]" for known in (*_KEYS, *_HARMLESS)]
                strange.append((f"[{title}]", section.line, "a section of openQCD 2.4", titles))
        for name, line, _, _ in strange:  # a fork's input has many, and one may name its physics
            refuse_other_physics(name, line)
        if strange:
            raise unknown(*strange[0])


def _kind(title: str) -> str:
    return re.sub(r" [0-9]+$", "", title)
