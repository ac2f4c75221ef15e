"""The syntax of tmLQCD's input file (commit cfc9c118), and the names that may stand in it.

A line is `key = value`, or it begins or ends a block. `#` starts a comment, case does not matter,
and the last of a repeated key counts. Like tmLQCD, we refuse a key that we do not know.
"""

import re

from lattice_mpi.errors import InputError
from lattice_mpi.interop.sections import Entry, Section
from lattice_mpi.interop.translation import unknown

GAUGE = "GAUGE"

_PLAIN = """
T L LX LY LZ ThetaT ThetaX ThetaY ThetaZ Bc UseEvenOdd UseStoutSmearing StartCondition Seed
GaugeConfigInputFile InitialStoreCounter Measurements ThermalisationSweeps NSave
Kappa CSW 2KappaMu 2KappaMubar 2KappaEpsbar
NrXProcs NrYProcs NrZProcs OMPNumThreads NbCoresPerNode StdIOProcessor DebugLevel
BarrierMonomialsConverge RanluxdLevel RlxdStateInFile RlxdInputFile ReproduceRandomNumbers
WriteCheckpoints CheckpointInterval GaugeConfigReadPrecision GaugeConfigWritePrecision
DisableIOChecks DisableGaugeIOChecks DisableSourceIOChecks ReversibilityCheck
ReversibilityCheckIntervall UseRelativePrecision StrictResidualCheck StrictCheckResidual
UseSloppyPrecision UseCompression UsePreconditioning MixCGInnerEps MixCGMaxIter GMRESMParameter
GMRESDRNrEv GCRPreconditioner NoBlocksT NoBlocksX NoBlocksY NoBlocksZ DflFieldIter DflPolyIter
ComputeEVs NoEigenvalues EigenvaluePrecision SubtractEVForCG StoutRho StoutNoIterations
ComputeReweightingFactor NoReweightingSamples ReadSource SourceFilename SourceLocation SourceType
SourceTimeSlice NoSamples Indices PropagatorFilename PropagatorType PropagatorComparison
WritePropagatorFormat SplittedPropagator
"""
_ALIASES = {"bcanglet": "ThetaT", "gaugefieldinfile": "GaugeConfigInputFile"}
_INTEGRATOR = "Tau NumberOfTimescales MonitorForces " + " ".join(
    f"{word}{level}" for word in ("Type", "IntegrationSteps", "Lambda") for level in range(10)
)
# The keys of any monomial that cannot change the ensemble.
_HARMLESS = """
Name Timescale ForcePrecision AcceptancePrecision Solver MaxSolverIterations mcgdelta CSGHistory
CSGHistory2 UseExternalInverter UseExternalLibrary UseExternalEigSolver UseSloppyPrecision
UseCompression RefinementPrecision HB_Solver HB_MaxSolverIterations HB_UseExternalInverter
HB_UseSloppyPrecision HB_UseCompression HB_RefinementPrecision ComputeEVFreq EigSolverPolyMin
EigSolverPolyMax EigSolverPolynomialDegree EigSolverKrylovSubspaceSize
"""
_DOUBLET = "Kappa 2KappaMubar 2KappaEpsbar"
_FUNCTION = "StildeMin StildeMax DegreeOfRational"
_POLYNOMIAL = """StildeMin StildeMax MaxPtildeDegree DegreeOfMDPolynomial PrecisionPtilde
PrecisionHfinal ComputeOnlyEVs LocNormConst RootsFile"""
# tmLQCD takes a 2KappaMu in the monomials of one flavour, and sets it to 0.
_MONOMIALS = {
    GAUGE: "Type Beta UseRectangleStaples RectangleCoefficient Lambda",
    "DET": "Kappa 2KappaMu Kappa2 2KappaMu2",
    "DETRATIO": "Kappa 2KappaMu Kappa2 2KappaMu2",
    "CLOVERDET": "Kappa 2KappaMu CSW rho",
    "CLOVERDETRATIO": "Kappa 2KappaMu CSW rho rho2",
    "RAT": f"Kappa 2KappaMu {_FUNCTION} Cmin Cmax",
    "RATCOR": f"Kappa 2KappaMu {_FUNCTION}",
    "CLOVERRAT": f"Kappa 2KappaMu CSW {_FUNCTION} Cmin Cmax AddTrLog",
    "CLOVERRATCOR": f"Kappa 2KappaMu CSW {_FUNCTION}",
    "NDRAT": f"{_DOUBLET} {_FUNCTION} Cmin Cmax",
    "NDRATCOR": f"{_DOUBLET} {_FUNCTION}",
    "NDCLOVERRAT": f"{_DOUBLET} CSW {_FUNCTION} Cmin Cmax AddTrLog",
    "NDCLOVERRATCOR": f"{_DOUBLET} CSW {_FUNCTION}",
    "NDPOLY": f"{_DOUBLET} {_POLYNOMIAL} ExactPolynomial",
    "NDCLOVER": f"{_DOUBLET} CSW {_POLYNOMIAL}",
}
_REFUSED_MONOMIALS = dict.fromkeys(
    ("POLY", "POLYDETRATIO"),
    "it samples whatever polynomial its RootsFile holds, and nothing corrects that. If it stands "
    "for two flavours, use DET or DETRATIO",
) | dict.fromkeys(
    ("NDDETRATIO", "NDCLOVERDETRATIO", "CLOVERDETRATIORW"),
    "it is a factor for reweighting in the mass, and no part of the HMC. Remove it",
)
# Measurements and solvers.
_HARMLESS_BLOCKS = (
    "Measurement",
    "Operator",
    "ExternalInverter",
    "TuneMGParams",
    "DeflationInit",
    "DDalphaAMG",
)


class TmlqcdInput:
    """An input: its `plain` keys, its `monomials` with their types, and its `integrator`."""

    def __init__(self, text: str) -> None:
        self.plain = Section("the input")
        self.monomials: list[tuple[str, Section]] = []
        self.warnings: list[str] = []
        self._integrators: list[Section] = []
        self._skipped: list[str] = []
        lines = enumerate((x.partition("#")[0].strip() for x in text.split("\n")), start=1)
        for number, line in lines:
            if not (begun := re.fullmatch(r"Begin(\w+)\s*([^=]*)", line, re.IGNORECASE)):
                self._add(self.plain, _PLAIN, line, number)
                continue
            block, keys = self._opened(begun[1], begun[2].upper(), number)
            for inner, content in lines:
                if content.lower() == f"end{begun[1].lower()}":
                    break
                if re.match(r"(Begin|End)\w+\b(?!\s*=)", content, re.IGNORECASE):
                    raise InputError(f"line {inner}: {block} still lacks its End{begun[1]}")
                if keys:
                    self._add(block, keys, content, inner)
            else:
                raise InputError(f"{block} is never closed; the file may be cut short")

    @property
    def integrator(self) -> Section:
        if len(self._integrators) != 1:
            raise InputError(f"it has {len(self._integrators)} integrator blocks, and needs one")
        return self._integrators[0]

    def ignored(self) -> list[str]:
        """The keys and the blocks that had no part in the run."""
        sections = [self.plain, *(block for _, block in self.monomials), *self._integrators]
        names = [
            key if section is self.plain else f"{key} in {section.name.split()[-1]}s"
            for section in sections
            for key in section.entries
            if key not in section.used
        ]
        return list(dict.fromkeys(names + self._skipped))

    def _opened(self, name: str, kind: str, line: int) -> tuple[Section, str]:
        """A new block, and the keys that it may have; none if they do not matter."""
        if name.lower() == "monomial":
            if kind in _REFUSED_MONOMIALS:
                cause = _REFUSED_MONOMIALS[kind]
                raise InputError(f"line {line}: the monomial {kind} is not supported: {cause}")
            if kind not in _MONOMIALS:
                raise unknown(kind or "BeginMonomial", line, "a monomial's type", _MONOMIALS)
            self.monomials.append((kind, Section(f"{kind} monomial", line)))
            return self.monomials[-1][1], _MONOMIALS[kind] + _HARMLESS
        if name.lower() == "integrator":
            self._integrators.append(Section("integrator", line))
            return self._integrators[-1], _INTEGRATOR
        for known in _HARMLESS_BLOCKS:
            if name.lower() == known.lower():
                self._skipped.append(f"Begin{known} {kind[:40]}".strip())
                return Section(f"block {known}", line), ""
        blocks = (f"Begin{known}" for known in ("Monomial", "Integrator", *_HARMLESS_BLOCKS))
        raise unknown(f"Begin{name}", line, "a block of tmLQCD", blocks)

    def _add(self, section: Section, keys: str, line: str, number: int) -> None:
        if not line:
            return
        typed, equals, value = (part.strip() for part in line.partition("="))
        if not (typed and equals and value):
            raise InputError(f"line {number}: {line[:60]!r} is not of the form key = value")
        spellings = {key.lower(): key for key in keys.split()}
        if not (key := spellings.get(_ALIASES.get(typed.lower(), typed).lower())):
            raise unknown(typed, number, f"a key of {section}", spellings.values())
        if key in section.entries and section.entries[key].value != value:
            # The gauge action's keys act on one another in turn, so an earlier one may still count.
            if section.name == f"{GAUGE} monomial":
                raise InputError(f"line {number}: {section} has {key} twice; remove one")
            self.warnings.append(f"line {number}: {key} is given again; as in tmLQCD, this counts")
        section.entries.pop(key, None)
        section.entries[key] = Entry(value, number)


def switch(section: Section, key: str, default: str = "no") -> bool:
    """A key that is yes or no."""
    if (value := section.text(key, default).lower()) not in ("yes", "no"):
        raise section.fault(key, "must be yes or no")
    return value == "yes"
