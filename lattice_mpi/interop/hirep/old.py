"""HiRep's input before January 2015, which had plain keys in place of blocks.

It is restated as the blocks that mean the same. The source is that of the parent of HiRep's commit
0abe6f96: its programs HMC and RHMC, both with the integrator `o2mn` on every level.
"""

from lattice_mpi.errors import InputError
from lattice_mpi.interop.hirep.syntax import INTEGRATOR, MONOMIAL, Entry, HirepInput, Section
from lattice_mpi.settings.model import SolverSettings

_PRECISIONS = [f"{term}{key}" for term in ("", "n_", "h_") for key in ("MT_prec", "force_prec")]
_NUMBERS = ("beta", "nf", "mass", "nsteps", "gsteps", "hasenbusch", "mre_past", *_PRECISIONS)
_KEYS = dict.fromkeys(_NUMBERS, float) | {"hasen_dm": str, "hsteps": str}
_MAX_FLAVOURS = 1000  # only so that a slip of the finger is caught


def old_blocks(source: HirepInput) -> tuple[list[Section], list[Section]]:
    """The monomials and the integrators of an input that has no blocks."""
    source.read(_KEYS)
    plain = source.plain
    if not plain.entries.keys() & {"nsteps", "gsteps"}:
        raise InputError(
            "it has no monomial blocks, nor the old syntax's nsteps and gsteps; give the input of "
            "HiRep's HMC program"
        )
    source.warnings.append("the input has no blocks, so it is read in the syntax of before 2015")
    flavours = plain.whole("nf")
    if not 0 <= flavours <= _MAX_FLAVOURS:
        raise InputError(f"line {plain.entries['nf'].line}: nf = {flavours} is out of range")
    shifts, steps = _hasenbusch(plain) if flavours else ([], [])
    steps = [plain.whole("nsteps"), *steps, plain.whole("gsteps")]
    if not flavours:  # each outer step runs the inner level twice
        steps = [2 * steps[0] * steps[1]]
    if flavours % 2:
        source.warnings.append(
            f"nf = {flavours} is odd, so this is taken as an input of HiRep's RHMC program; its "
            "HMC program would drop a flavour"
        )
    gauge = _block(plain, MONOMIAL, "beta", type="gauge", level=len(steps) - 1)
    integrators = [
        _block(plain, INTEGRATOR, "nsteps", type="o2mn", level=level, steps=count)
        for level, count in enumerate(steps)
    ]
    return [gauge, *(_fermions(plain, flavours, shifts) if flavours else ())], integrators


def _hasenbusch(plain: Section) -> tuple[list[float], list[int]]:
    """Each mass's distance from the one before, and the steps of its level."""
    if not plain.whole("hasenbusch", "0"):
        return [], []
    shifts = [item.real("hasen_dm") for item in _items(plain, "hasen_dm")]
    steps = [item.whole("hsteps") for item in _items(plain, "hsteps")]
    if len(shifts) != len(steps):
        raise InputError(f"it has {len(shifts)} values of hasen_dm, but {len(steps)} of hsteps")
    return shifts, steps


def _items(plain: Section, key: str) -> list[Section]:
    values = filter(None, plain.text(key).partition("//")[0].split(";"))
    line = plain.entries[key].line
    return [Section(plain.name, entries={key: Entry(value, line)}) for value in values]


def _fermions(plain: Section, flavours: int, shifts: list[float]) -> list[Section]:
    stated = [plain.real(key) for key in _PRECISIONS if key in plain.entries]
    tolerance = min(stated, default=SolverSettings.tolerance)
    solver = {
        "mt_prec": tolerance,
        "force_prec": tolerance,
        "mre_past": plain.whole("mre_past", "0"),
    }
    mass, pair = plain.real("mass"), []
    odd = _block(plain, MONOMIAL, "mass", type="rhmc", n=1, d=2, level=0, **solver)
    for level, dm in enumerate([*shifts, None]):
        kind = {"type": "hmc"} if dm is None else {"type": "hasenbusch", "dm": dm}
        pair.append(_block(plain, MONOMIAL, "mass", mass=mass, level=level, **kind, **solver))
        mass += dm or 0
    return pair * (flavours // 2) + [odd] * (flavours % 2)


def _block(plain: Section, name: str, key: str, **values: object) -> Section:
    """A block with the plain `key` and further values. Messages place it at that key's line."""
    text, line = plain.text(key), plain.entries[key].line
    entries = {word: Entry(str(value), line) for word, value in ({key: text} | values).items()}
    return Section(name, line, entries)
