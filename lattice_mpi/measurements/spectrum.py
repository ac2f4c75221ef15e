"""The lowest and the highest eigenvalue of (γ5 D)² on all sites. Collective."""

from lattice_mpi.measurements.subject import Quarks, Record
from lattice_mpi.solvers.eigenvalues import extreme_eigenvalues

_ACCURACY_IN_A_RUN = 1e-2


def eigenvalues(quarks: Quarks) -> Record:
    """D lacks the twisted mass, which would only add its square to every eigenvalue of D†D.

    A split doublet keeps it.
    """
    subject = quarks.subject
    if not subject.settings.eigenvalues:
        return {}
    found = extreme_eigenvalues(
        quarks.operator(even_odd=False, twisted=False),
        subject.noise,
        subject.settings.eigenvalue_accuracy or _ACCURACY_IN_A_RUN,
        interrupt=subject.interrupt,
    )
    subject.mvm += found.mvm * quarks.species.components
    return {"lowest_eigenvalue": found.lowest, "highest_eigenvalue": found.highest}
