"""Which theories Grid's HMC (commit f617468e) runs with the forces that we have. Serial."""

from lattice_mpi.interop.unwritten import unwritten_key
from lattice_mpi.theory.boundary import TimeBoundary
from lattice_mpi.theory.groups import Group
from lattice_mpi.tuning.data.theory import Theory

COLOURS = (2, 3, 4, 5, 8)  # those that its configure script takes
BOUNDARIES = (TimeBoundary.PERIODIC, TimeBoundary.ANTIPERIODIC)  # those that are a phase alone


def lacking_in_grid(theory: Theory) -> str | None:
    """What a theory has that Grid cannot run with the actions in `actions`."""
    group, fermions = _group(theory), theory.fermions
    smeared = [x for x in fermions if x.stout]
    unwritten = unwritten_key(theory.action)
    lacking = {
        f"the key {unwritten}": unwritten is not None,
        f"the group {theory.group}": group is None or group.family == "SO",
        f"the time boundary {theory.time_boundary}": theory.time_boundary not in BOUNDARIES,
        "terms of your own": bool(theory.terms),
        "a twisted mass": any(x.twisted_mass or x.hasenbusch == "twisted" for x in fermions),
        # Its even-odd actions assert that the diagonal block does not depend on the links.
        "a clover term with even-odd": theory.even_odd and any(x.csw for x in fermions),
        # It has the operator, but asserts when asked for its force.
        "the exponential clover term": any(x.csw and x.clover == "exponential" for x in fermions),
        "stout smearing in a group other than SU3": bool(smeared) and theory.group != "SU3",
        # Its integrator has one smearer, and makes the higher representations of unsmeared links.
        "stout smearing in a higher representation": any(
            x.representation != "fundamental" for x in smeared
        ),
        "two different stout smearings": len({x.stout for x in smeared}) > 1,
        "half a flavour": any(x.flavours % 1 for x in fermions),
        "split poles": any(x.rational.split for x in fermions),
    }
    return next((name for name, is_there in lacking.items() if is_there), None)


def _group(theory: Theory) -> Group | None:
    """A CSV file may name a group that we do not have."""
    try:
        return Group.named(theory.group)
    except ValueError:
        return None
