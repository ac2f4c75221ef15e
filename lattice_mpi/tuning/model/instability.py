"""The onset of the integrator's instability, from each force's stiffest mode. Serial.

A scheme follows an oscillator only while h ω is below a limit. As h ω nears it, the energy error of
that one mode rises steeply. Its ω goes as 1 / gap (`hmc.stiffness`), so a point may do well on
typical fields and fail on those with a low gap. The acceptance is an average over both.
"""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from lattice_mpi.hmc.record import gap_column
from lattice_mpi.statistics.replicas import CENTRAL, EVERY, Pick, errors, noise
from lattice_mpi.tuning import paper, priors
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.data.theory import Force
from lattice_mpi.tuning.model.curves import Curve, Datum, smooth_curve
from lattice_mpi.tuning.model.forms import Fitter
from lattice_mpi.tuning.paper import Values

# Less Var(ΔH) than this counts as none. Else a run at fine steps, whose tiny ΔH says nothing of the
# onset, would move it.
NEGLIGIBLE = 0.005
FIELDS = len(priors.GAP_SHARES)  # that stand for an ensemble
Strains = list[Values]  # on each of them: Σ (h ω / onset)^ONSET_POWER


class StiffModes:
    """Each fermion force's highest frequency, from the probes that measured it."""

    def __init__(self, fitter: Fitter, mean_square: Mapping[str, Curve]) -> None:
        self._scale, self._mean_square = fitter.scale, mean_square
        self._curves = {
            family: curve
            for family, force in fitter.families.items()
            if force.solves and (curve := self._fit(force, fitter))
        }

    @property
    def is_measured(self) -> bool:
        """Whether a probe gave frequencies."""
        return bool(self._curves)

    def frequency(self, term: Term, pick: Pick = CENTRAL) -> Values:
        """ω on a typical field. Unmeasured, it is the prior's."""
        gap = self._typical_gap(term, pick)
        if curve := self._curves.get(term.force.family):
            return curve(term, pick) / self._scale.opened(term, gap)
        assumed = np.exp(priors.STIFFNESS["1"][0] + self._log_density(term, pick))
        return assumed / self._scale.opened(term, gap)

    def share_of_onset(self, term: Term, pick: Pick = CENTRAL) -> Values:
        """h ω on a typical field, over that at which its scheme begins to fail."""
        return term.step * self.frequency(term, pick) / priors.ONSETS[term.scheme]

    def strains(
        self, terms: Sequence[Term], pick: Pick, run: Measurement | None = None, lowering: float = 0
    ) -> Strains:
        """The strains over an ensemble, or over the fields of a run that measured their gaps.

        The ensemble's gap is lowered by `lowering` standard errors.
        """
        # Forces on one level and in one representation feel the same mode, so their ω² add.
        squares: dict[Hashable, Strains] = {}
        for term in (term for term in terms if term.force.solves):
            typical = self._typical_gap(term, pick)
            strain = self.share_of_onset(term, pick) * self._scale.opened(term, typical)
            if lowering:
                typical *= math.exp(-lowering * errors(np.log(self._typical_gap(term, EVERY))))
            species = self._scale.theory.fermions[term.force.species or 0]
            own = squares.setdefault((term.level, species.representation), [0.0] * FIELDS)
            for index, gap in enumerate(self._gaps(term, typical, run)):
                own[index] = own[index] + (strain / self._scale.opened(term, gap)) ** 2
        power = priors.ONSET_POWER / 2
        return [sum(own[index] ** power for own in squares.values()) for index in range(FIELDS)]

    def _typical_gap(self, term: Term, pick: Pick) -> Values:
        return self._scale.gap_of(term).at(term.mass, term.volume, pick)

    def _gaps(self, term: Term, typical: Values, run: Measurement | None) -> list[Values]:
        if run and (own := run.chain.gaps(term.force.species or 0)).size:
            shares = np.array(priors.GAP_SHARES)
            return list(np.quantile(own, 1 - np.cumsum(shares) + shares / 2))
        width = self._scale.gap_of(term).width
        return [typical * math.exp(width * shift) for shift in priors.GAP_SHIFTS]

    def _log_density(self, term: Term, pick: Pick) -> Values:
        """The logarithm of the root of |F|² for a site."""
        sites = (self._scale.theory.volume or priors.TYPICAL_SIDE**4) * term.volume
        return np.log(self._mean_square[term.force.family](term, pick) / sites) / 2

    def _fit(self, force: Force, fitter: Fitter) -> Curve | None:
        """ω times the gap, which is the same on every field."""
        data = []
        for run in fitter.measurements:
            for term in run.terms:
                omega = run.column(term, "frequency")
                if term.force.family == force.family and omega is not None and omega.any():
                    gaps = self._scale.opened(
                        term, run.chain.columns[gap_column(force.species or 0)]
                    )
                    value = np.log((omega * gaps)[omega > 0])
                    error = priors.STIFFNESS_ERROR * noise(fitter.rng, 1)[0]
                    data.append(Datum(term, value.mean() + error))
        if not data:
            return None
        features, expected = self._scale.features, priors.STIFFNESS
        curve = smooth_curve(data, features, expected, fitter.rng, self._log_density)
        return fitter.keep(f"ω × gap of {force.family}", curve)


def with_stiff_modes(variance: Values, strains: Strains, log_onset: Values) -> Values:
    """The Var(ΔH) at which Creutz's formula gives the acceptance, averaged over the fields."""
    scale = np.exp(-priors.ONSET_POWER * log_onset)
    added = (np.maximum(scale * strain - NEGLIGIBLE, 0) for strain in strains)
    shares = zip(priors.GAP_SHARES, added, strict=True)
    acceptance = sum(share * paper.acceptance(variance + x) for share, x in shares)
    return np.maximum(paper.var_delta_h_at(np.clip(acceptance, 1e-300, 1)), variance)
