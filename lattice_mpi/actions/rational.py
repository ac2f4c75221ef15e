"""Unpaired flavours, by RHMC (Clark and Kennedy, hep-lat/0608015). Every method is collective.

n flavours have the weight det (Q²)^(n/2) = 1 / det R(Q²), with a rational R(x) ≈ x^(-n/2). R may be
split into factors, each a term with a pseudofermion of its own. With X = (Q² + σ)⁻¹ φ for each pole
σ of a factor R(x) = a + Σ ρ / (x + σ),

    S  = φ† R(Q²) φ = a |φ|² + Σ ρ φ† X
    δS = -2 Σ ρ Re (Q X)† γ5 δD X
    φ  = B(iQ) η,  where |B(iq)|² = 1 / R(q²), so that S = |η|²

A non-degenerate doublet counts as one flavour, with the Q of `dirac.doublet`.

The heatbath and the action belong to the same R, whatever its error. The force may come from a
coarser function, which the Metropolis step corrects.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lattice_mpi.actions.context import TermContext
from lattice_mpi.actions.rational_range import Ends, SpectralRange
from lattice_mpi.errors import SolverError
from lattice_mpi.lattice.fields import Field
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.solvers.multishift import MultiShiftSolver
from lattice_mpi.theory.approximation import RationalFunction
from lattice_mpi.theory.terms import TermDescription

# A solve that goes this far has met every mode of Q², so it also measures the spectrum.
_MEASURING_TOLERANCE = 1e-20


def force_error(tolerance: float, volume: int) -> float:
    """The relative error that a force's function may have: 1e-5 at the default tolerance.

    An error ε adds about ε √volume to ΔH, which is held fixed beyond 16⁴.
    """
    return min(100 * math.sqrt(tolerance), 1e-4) * min(math.sqrt(16**4 / volume), 1.0)


class RationalTerm:
    """One `part` of a species' rational function. Its solves must start from zero, without guesses.

    Attributes
    ----------
    function, force_function, ends
        The R of the action, that of the force, and their range, until the next heatbath.
    range
        What all parts share. The first part's heatbath holds it against the spectrum.
    spectrum
        Of the first part: the ends of Q²'s spectrum on the links of the last `value`.
    """

    function: RationalFunction
    force_function: RationalFunction
    ends: Ends
    spectrum: Ends

    def __init__(self, context: TermContext, term: TermDescription) -> None:
        assert term.species is not None
        self.name, self.part = term.name, int(dict(term.parameters)["part"])
        self._work = work = context.workspace(term)
        self._species = context.species(term)
        self._force_tolerance = context.solver.for_force(term.name).tolerance
        given = self._species.rational.range
        self.range: SpectralRange = work.shared.setdefault(
            (SpectralRange, term.species, given),
            SpectralRange(term.species + 1, context.action.even_odd, given),
        )
        if MultiShiftSolver not in work.shared:
            work.shared[MultiShiftSolver] = MultiShiftSolver(work.operator, work.settings)
        self._solver: MultiShiftSolver = work.shared[MultiShiftSolver]
        self._tight_tolerance = min(work.action_tolerance, _MEASURING_TOLERANCE)
        self._phi = work.operator.space.zeros()
        self.pseudofermions = [self._phi]

    def refresh(self, noise: Noise) -> float:
        eta = self._work.z
        noise.fill_gaussian(eta, f"{self.name} rational", variance=0.5)
        if self.range.ends is None:
            list(self._solve(eta, [0.0], self._tight_tolerance))
            self.range.follow(self._solver.spectrum())
        while self.range.ends:
            self._choose_functions(self.range.ends)
            self._heatbath(eta)
            if self.part == 0:
                self.range.follow(self._solver.spectrum())
            if self.range.ends == self.ends:
                break
        return eta.inner(eta)

    def _choose_functions(self, ends: Ends) -> None:
        options, flavours = self._species.rational, self._species.unpaired_flavours
        self.ends, self.function = ends, options.factors(flavours, *ends)[self.part]
        # The factors of two functions are not close to each other.
        if options.parts == 1 and not options.degree:
            volume = self._phi.space.lattice.grid.volume
            error = force_error(self._force_tolerance, volume)
            options = replace(options, error=max(options.error, error))
        self.force_function = options.factors(flavours, *ends)[self.part]

    def _heatbath(self, eta: Field) -> None:
        """B(iQ) = b + Σ c / (ν + iQ) = b + Σ c (ν - iQ) / (Q² + ν²), and the ν² are R's zeros."""
        work, phi, root = self._work, self._phi, self.function.inverse_root
        phi.assign((root.scale, eta))
        work.source.assign()
        solutions = self._solve(eta, self.function.zeros, self._tight_tolerance)
        for c, nu, x in zip(root.residues, root.poles, solutions, strict=True):
            phi.assign((1.0, phi), (c * nu, x))
            work.source.assign((1.0, work.source), ((c, -c), self._solver.image))
        work.twist_source()  # iγ5 Σ c γ5 Q x
        phi.assign((1.0, phi), (-1.0, work.source))

    def value(self) -> float:
        function, phi = self.function, self._phi
        solutions = self._solve(phi, function.poles, self._tight_tolerance)
        fractions = zip(function.residues, solutions, strict=True)
        value = function.scale * phi.inner(phi) + sum(rho * phi.inner(x) for rho, x in fractions)
        if self.part == 0:
            self.spectrum = self._solver.spectrum()
        return value

    def force(self, out: Field) -> None:
        function, work = self.force_function, self._work
        # From a zero guess, the force is reversible at any tolerance, but for rounding.
        solutions = self._solve(self._phi, function.poles, self._force_tolerance)
        with work.force(out):
            for rho, x in zip(function.residues, solutions, strict=True):
                work.x.assign((1.0, x))
                work.z.assign((1.0, self._solver.image))
                work.add_force(-2 * rho)

    def _solve(self, source: Field, shifts: Sequence[float], tolerance: float) -> Iterator[Field]:
        work, before = self._work, self._solver.mvm
        work.prepare()
        try:
            yield from self._solver.solve(source, shifts, tolerance)
        except SolverError as error:
            raise SolverError(
                f"{self.name} at mass {self._species.mass:g}: {error}. If the mass is near or past "
                "its critical value, raise it; otherwise raise solver.max_iterations or "
                "solver.tolerance"
            ) from None
        work.solver.mvm += (self._solver.mvm - before) * self._species.components
