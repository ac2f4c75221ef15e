"""The masses and the decay constant of the mesons of one or two species. Serial."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from lattice_mpi.analysis.masses import MassFit, meson_mass, pcac_mass, with_exact_derivative
from lattice_mpi.analysis.records import Records, having, history_of
from lattice_mpi.measurements.names import RADIUS, SMEARED, SMEARED_SOURCE
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.statistics.derived import lacking, linearised, product_of
from lattice_mpi.statistics.history import History

CHANNELS = {"m_ps": "c_pp", "m_v": "c_v", "m_s": "c_s", "m_av": "c_av"}


@dataclass(frozen=True)
class Mesons:
    """Of the correlators whose names begin with `prefix`. `doubted` gives a history its reason.

    `open_slices` is the lattice's extent in time if it has open boundaries, and else 0.
    """

    records: Records
    prefix: str
    options: MeasureSettings
    doubted: Callable[[History], History]
    open_slices: int = 0

    def fits(self) -> dict[str, MassFit]:
        """A mass comes from the smeared correlator if that gives one."""
        c_pp, c_ap = self._together(self.records, "c_pp", "c_ap")
        window, smeared = self.options.fit_window, self._smeared_records()
        quark = MassFit(mass=c_pp)
        if len(c_pp):
            quark = pcac_mass(c_ap, c_pp, window, self.options.c_a, self._margin(c_pp))
        found = {"m_pcac": quark}
        for name, channel in CHANNELS.items():
            (local,) = self._together(self.records, channel)
            (wide,) = self._together(smeared, SMEARED + channel)
            found[name] = self._fit(wide, True) if len(wide) else MassFit()
            if not len(found[name].mass) and len(local):
                own = self._fit(local, False)
                found[name] = own if len(own.mass) or not len(wide) else found[name]
            elif not len(wide):
                found[name] = MassFit(mass=local)
        return found

    def numbers(
        self, fits: dict[str, MassFit], twisted_mass: float, w0: History
    ) -> dict[str, History]:
        """The masses, and all that follows from them."""
        found = {name: fit.mass for name, fit in fits.items()}
        m_pcac, m_ps = found["m_pcac"], found["m_ps"]
        f_ps = _decay_constant(m_pcac, twisted_mass, self._coupling(fits["m_ps"]))
        return found | {
            "m_pcac_corrected": with_exact_derivative(m_pcac, m_ps),
            "f_ps": f_ps,
            "m_ps_squared": product_of((m_ps, 2)),
            "m_ps_over_m_v": product_of((m_ps, 1), (found["m_v"], -1)),
            "w0_m_ps": product_of((w0, 1), (m_ps, 1)),
        }

    def _coupling(self, pseudoscalar: MassFit) -> History:
        """C_SL² / C_SS has the local correlator's ground state, and fewer excited ones."""
        if not (pseudoscalar.is_smeared and len(pseudoscalar.mass)):
            return pseudoscalar.coupling if len(pseudoscalar.mass) else pseudoscalar.mass
        names = SMEARED_SOURCE + "c_pp", SMEARED + "c_pp"
        one, both = (x.reweighted for x in self._together(self._smeared_records(), *names))
        ratio = one.values.mean(axis=0) / both.values.mean(axis=0)
        local = one.with_values(2 * ratio * one.values - ratio**2 * both.values)
        fit = self._fit(local, True)
        return fit.coupling if len(fit.mass) else fit.mass

    def _fit(self, correlator: History, is_smeared: bool) -> MassFit:
        return meson_mass(correlator, self.options.fit_window, is_smeared, self._margin(correlator))

    def _margin(self, correlator: History) -> int:
        return self.open_slices and (self.open_slices - correlator.values.shape[1]) // 2

    def _together(self, records: Records, *names: str) -> list[History]:
        """Those of the commonest length, which differs only with the margin of open boundaries."""
        both = having(records, *(self.prefix + name for name in names))
        lengths = {n: len(record[self.prefix + names[0]]) for n, record in both.items()}
        usual = max(Counter(lengths.values()).items(), key=lambda pair: pair[1], default=(0, 0))[0]
        both = {n: record for n, record in both.items() if lengths[n] == usual}
        return [self.doubted(history_of(both, self.prefix + name)) for name in names]

    def _smeared_records(self) -> Records:
        """Those with the commonest radius, unless they are fewer than half of all."""
        radii = {
            n: float(x.get(RADIUS, 0)) for n, x in self.records.items() if self.prefix + "c_pp" in x
        }
        counts = Counter(radius for radius in radii.values() if radius)
        usual, count = max(counts.items(), key=lambda pair: pair[1], default=(0.0, 0))
        return {n: self.records[n] for n in radii if radii[n] == usual and 2 * count >= len(radii)}


def _decay_constant(m_pcac: History, twisted_mass: float, coupling: History) -> History:
    """f m_PS sinh m_PS = 2 m_q ⟨0|P|PS⟩, by the Ward identity with the symmetric derivative."""
    if (none := lacking(m_pcac, coupling)) is not None:
        return none
    pcac, own = m_pcac.mean.value, coupling.mean.value
    quark = math.hypot(pcac, twisted_mass) if twisted_mass else pcac
    slope = pcac / quark if twisted_mass else 1.0
    return linearised(2 * quark * own, (2 * slope * own, m_pcac), (2 * quark, coupling))
