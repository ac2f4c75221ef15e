"""Var(ΔH) at any point, by the paper's formula or by fitting `shadow_terms`. Serial."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Protocol

import numpy as np

from lattice_mpi.statistics.fits import Fit, nonlinear_fit
from lattice_mpi.statistics.replicas import CENTRAL, EVERY, Pick, errors, noise
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.terms import GAUGE
from lattice_mpi.tuning import paper, priors
from lattice_mpi.tuning.data.brackets import coefficients, curvature, square
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.data.theory import Force
from lattice_mpi.tuning.model.correlations import Correlations
from lattice_mpi.tuning.model.forms import Fitter
from lattice_mpi.tuning.model.instability import StiffModes, Strains, with_stiff_modes
from lattice_mpi.tuning.model.shadow_terms import Amplitudes, Parameters, Sizes, typical_parameters
from lattice_mpi.tuning.paper import Values

LEAST_ERROR = 0.02  # of an observable; a long run must not outweigh what the model leaves out


class EnergyModel(Protocol):
    """Predicts Var(ΔH)."""

    def variance(self, terms: list[Term], pick: Pick) -> Values:
        """Var(ΔH) from these terms."""


class PaperEnergy:
    """Var(ΔH) = 2 Var(δH), without the covariances between forces."""

    def __init__(self, fitter: Fitter) -> None:
        self._spread = {family: fitter.spread(force) for family, force in fitter.families.items()}

    def variance(self, terms: list[Term], pick: Pick) -> Values:
        """Var(ΔH) from these terms."""
        spreads = [term.volume * self._spread[term.force.family](term, pick) for term in terms]
        return paper.var_delta_h([term.step for term in terms], spreads)


class CorrelatedEnergy:
    """The default model.

    Attributes
    ----------
    higher_orders
        The fit of R to the measured ΔH. If there is none, R has its prior size for probes, and
        is left out for other codes' files, whose forces may be normalised differently.
    """

    def __init__(self, fitter: Fitter) -> None:
        forces = fitter.families
        self._mean = {family: fitter.mean_square(force) for family, force in forces.items()}
        self._u = {x: fitter.u_variance(forces[x], mean) for x, mean in self._mean.items()}
        w = {x: fitter.w_variance(forces[x], mean) for x, mean in self._mean.items()}
        self._w = {family: curve for family, curve in w.items() if curve}
        self._frequency = self._link_frequency(fitter)
        self.correlations = Correlations(fitter.measurements, fitter.rng)
        self.stiff_modes = StiffModes(fitter, self._mean)
        self._priors = typical_parameters(forces.values()) | {"onset": priors.ONSET_SHIFT}
        runs = [measured for measured in fitter.measurements if measured.log_total is not None]
        self.higher_orders = self._fit_higher_orders(runs, fitter.rng) if runs else None
        fit = self.higher_orders
        self._parameters = fit.parameters if fit else self._unfitted_parameters(fitter)

    def _link_frequency(self, fitter: Fitter) -> float:
        """For an oscillator ⟨F²⟩ = ω², so the gauge force gives the links' typical frequency."""
        theory = fitter.scale.theory
        try:
            modes = 4 * (theory.volume or 0) * Group.named(theory.group).dimension
        except ValueError:  # a group that only other codes have
            modes = 0
        if not modes:
            return 1.0
        gauge = next(x for x in fitter.measurements[-1].terms if x.force.kind == GAUGE)
        return math.sqrt(self.mean_square(gauge) / gauge.volume / modes) / priors.LINK_FREQUENCY

    def _unfitted_parameters(self, fitter: Fitter) -> np.ndarray:
        is_probed = all(measured.chain.is_probe for measured in fitter.measurements)
        size = self._priors["linear"][0] if is_probed else -math.inf
        assumed = self._priors | {"linear": (size, priors.UNFITTED_LINEAR_WIDTH)}
        centre, width = np.array(list(assumed.values())).T
        return centre[:, None] + width[:, None] * noise(fitter.rng, centre.size)

    def knows_brackets(self, force: Force) -> bool:
        """Whether W was measured in a force's family, so that its α can be optimised."""
        return force.family in self._w

    def mean_square(self, term: Term) -> Values:
        """A term's ⟨|F|²⟩."""
        return self._mean[term.force.family](term, CENTRAL)

    def variance(self, terms: list[Term], pick: Pick) -> Values:
        """Var(ΔH) from these terms. Stiff modes count if they were measured."""
        parameters = dict(zip(self._priors, self._parameters[:, pick], strict=True))
        amplitudes = Amplitudes(self._sizes(terms, pick), parameters)
        smooth = amplitudes.variance(amplitudes.left_by())
        return _stiffened(smooth, self._strains(terms, pick), parameters)

    def stiff_loss(self, terms: list[Term], variance: Values) -> Values:
        """The acceptance that the stiff modes may cost beyond `variance`, on a lattice not run.

        Measured ones are in `variance` already, and here get a gap one standard error lower.
        """
        modes, onset = (
            self.stiff_modes,
            self._parameters[list(self._priors).index("onset"), CENTRAL],
        )
        if modes.is_measured:
            counted, feared = (modes.strains(terms, CENTRAL, lowering=x) for x in (0, 1))
        else:
            as_run = [replace(term, volume=1.0, softening=1.0) for term in terms]
            counted, feared = modes.strains(as_run, CENTRAL), modes.strains(terms, CENTRAL)
        added = [np.maximum(b - a, 0) for a, b in zip(counted, feared, strict=True)]
        stiffened = with_stiff_modes(variance, added, onset)
        return paper.acceptance(variance) - paper.acceptance(stiffened)

    def _strains(self, terms: list[Term], pick: Pick, run: Measurement | None = None) -> Strains:
        return self.stiff_modes.strains(terms, pick, run) if self.stiff_modes.is_measured else []

    def _sizes(self, terms: list[Term], pick: Pick) -> Sizes:
        weights, variances = coefficients(terms), {}
        for place, term in enumerate(terms):
            variances[square(place)] = self._u[term.force.family](term, pick)
            if term.force.family in self._w:
                variances[curvature(place)] = self._w[term.force.family](term, pick)
        for product in (bracket for bracket in weights if bracket.letter == "P"):
            first, second = (variances[square(place)] for place in product.places)
            share = self.correlations.product_share(terms, product, pick)
            variances[product] = share * np.sqrt(first * second)
        correlations = {
            (a, b): value
            for a, b in combinations(variances, 2)
            if (value := self.correlations.between(terms, a, b, pick)) is not None
        }
        mean_square = [self._mean[term.force.family](term, pick) for term in terms]
        return Sizes(terms, weights, mean_square, variances, correlations, self._frequency)

    def _fit_higher_orders(self, runs: list[Measurement], rng: np.random.Generator) -> Fit:
        observed = np.array([value for run in runs for value in _observed(run)])
        central, every = (
            [(run, self._sizes(run.terms, x), self._strains(run.terms, x, run)) for run in runs]
            for x in (CENTRAL, EVERY)
        )

        def misfit(parameters: Parameters, pick: Pick) -> np.ndarray:
            known = central if pick == CENTRAL else every
            rows = [x for inputs in known for x in _expected(*inputs, parameters)]
            return observed[:, pick].reshape(len(rows), -1) - np.array(np.broadcast_arrays(*rows))

        return nonlinear_fit(self._priors, misfit, np.maximum(errors(observed), LEAST_ERROR), rng)


def _stiffened(variance: Values, strains: Strains, parameters: Parameters) -> Values:
    return with_stiff_modes(variance, strains, parameters["onset"]) if strains else variance


def _observed(run: Measurement) -> list[np.ndarray]:
    logs = [value for value in (run.log_total, run.log_residual) if value is not None]
    return logs + list(run.residual_correlations.values() if len(logs) == 2 else ())


def _expected(
    run: Measurement, sizes: Sizes, strains: Strains, parameters: Parameters
) -> list[Values]:
    """The model's values of what `_observed` lists."""
    amplitudes = Amplitudes(sizes, parameters)
    expected = [np.log(_stiffened(amplitudes.variance(amplitudes.left_by()), strains, parameters))]
    if run.log_residual is not None:
        left = amplitudes.left_by(run.variances)
        variance = _stiffened(amplitudes.variance(left), strains, parameters)
        expected.append(np.log(variance))
        for key in run.residual_correlations:
            expected.append(amplitudes.covariance(left, key) / np.sqrt(variance))
    return expected
