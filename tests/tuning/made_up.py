"""Runs with a known truth, written without any of the tuner's code."""

import csv
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

FORCES = ("F1", "F2", "FG")
CRITICAL_MASS = -0.7676


def evaluations(steps):
    n, m, k = steps
    return np.array([2 * n + 1, 4 * n * m + 1, 8 * n * m * k + 1])


def step_sizes(steps):
    n, m, k = steps
    return np.array([1 / n, 1 / (2 * n * m), 1 / (4 * n * m * k)])


@dataclass(frozen=True)
class World:
    """Forces in the paper's global forms. The defaults also obey the paper's formula."""

    ends_correlation: float = 0.0
    forces_correlation: float = 0.0
    higher_orders: float = 0.0
    autocorrelation: float = 0.0
    mass_matters: bool = True  # False, as in a small box, breaks the paper's forms

    def quark(self, mass):
        return mass - CRITICAL_MASS if self.mass_matters else 0.2

    def spreads(self, mu, mass):
        quark = self.quark(mass)
        ratio = (20 * mu + 900 * mu**2 + 4000 * mu**3) / quark**2
        return np.array([ratio, (3e6 + 2e6 * mu + 1e5 * mu**2) / (mu + quark) ** 2, 4e8])

    def means(self, mu, mass):
        return np.array([1.5e6 * mu**2 / (1 + mu), 4e6 / (1 + 1.5 * mu), 5e7])

    def mvms(self, mu, mass):
        quark = self.quark(mass)
        heavy = (3 + 25 * mu + 25 * mu**2) / (mu + quark) ** 2
        return np.array([(0.6 + 20 * quark - 0.2 * mu) / quark**2, heavy, 0])

    def seconds(self, mu, mass):
        return 1e-3 * (self.mvms(mu, mass) + np.array([10, 10, 2]))

    def correlations(self):
        return np.eye(3) + self.forces_correlation * (1 - np.eye(3))

    def residual_variance(self, mu, steps, mass):
        h = step_sizes(steps)
        return self.higher_orders * np.sum(h**8 * np.exp(2.5 * h**2) * self.means(mu, mass))

    def truth(self, mu, steps, mass=-0.72, cost="mvm"):
        sizes = step_sizes(steps) ** 2 / 72 * np.sqrt(self.spreads(mu, mass))
        variance = 2 * (1 - self.ends_correlation) * sizes @ self.correlations() @ sizes
        variance += self.residual_variance(mu, steps, mass)
        acceptance = math.erfc(math.sqrt(variance / 8))
        work = evaluations(steps) @ (self.mvms if cost == "mvm" else self.seconds)(mu, mass)
        return {
            "var_delta_h": variance,
            "acceptance": acceptance,
            "cost": work / max(acceptance, 1e-12),
        }

    def optimum(self, mass=-0.72, cost="mvm"):
        """The least cost, and its mu and steps, by brute force."""
        gauge_steps = [10] if cost == "mvm" else range(1, 7)
        found = []
        for steps in itertools.product(range(2, 16), range(1, 5), gauge_steps):
            for mu in np.geomspace(0.05, 0.8, 40):
                truth = self.truth(mu, steps, mass, cost)
                if truth["acceptance"] >= 0.75:
                    found.append((truth["cost"], mu, steps))
        return min(found)

    def run(self, rng, mu, steps, rows, mass=-0.72):
        """The columns of one run."""

        def gaussians():
            rho = self.autocorrelation
            fresh = rng.multivariate_normal(np.zeros(3), self.correlations(), rows + 50)
            return lfilter([math.sqrt(1 - rho**2)], [1, -rho], fresh, axis=0)[50:]

        rho, spreads, means = self.ends_correlation, self.spreads(mu, mass), self.means(mu, mass)
        start = gaussians()
        end = rho * start + math.sqrt(1 - rho**2) * gaussians()
        start, end = means + start * np.sqrt(spreads), means + end * np.sqrt(spreads)
        delta_h = (start - end) @ step_sizes(steps) ** 2 / 72
        delta_h += rng.normal(0, math.sqrt(self.residual_variance(mu, steps, mass)), rows)
        delta_h += self.truth(mu, steps, mass)["var_delta_h"] / 2  # so that ⟨exp(-ΔH)⟩ = 1
        mvm = self.mvms(mu, mass) * (1 + 0.05 * gaussians())
        seconds = self.seconds(mu, mass) + 1e-3 * (mvm - self.mvms(mu, mass))
        settings = {"extents": "32 32 32 32", "group": "SU2", "beta": 2.2, "mass": mass, "mu": mu}
        settings |= {"even_odd": "true", "tau": 1.0, "steps": " ".join(map(str, steps))}
        columns = {name: [value] * rows for name, value in settings.items()}
        columns |= {
            "alpha": [0.1666666667] * rows,
            "trajectory": np.arange(1, rows + 1),
            "accepted": (rng.random(rows) < np.exp(-np.maximum(delta_h, 0))).astype(int),
            "delta_h": delta_h,
            "plaquette": 0.61 + 1e-4 * gaussians()[:, 0],
            "mvm": mvm @ evaluations(steps),
            "seconds": seconds @ evaluations(steps),
        }
        of_forces = {
            "start": start,
            "end": end,
            "mean": means + gaussians() * np.sqrt(spreads / 2),
            "var": spreads / 2 * rng.chisquare(3, (rows, 3)) / 3,
            "evaluations": np.tile(evaluations(steps), (rows, 1)),
            "mvm": mvm,
            "seconds": seconds,
        }
        for index, force in enumerate(FORCES):
            columns |= {f"{force}_{name}": values[:, index] for name, values in of_forces.items()}
        return columns

    def scan(self, path, seed=1, rows=300, masses=(-0.72,), steps=((8, 2, 3),), mu=None, keep=None):
        """Write a scan as CSV, with the steps taken in turn; `keep` chooses the columns."""
        rng = np.random.default_rng(seed)
        points = itertools.product(masses, mu or (0.05, 0.1, 0.2, 0.4, 0.8))
        runs = [
            self.run(rng, value, its_steps, rows, mass)
            for (mass, value), its_steps in zip(points, itertools.cycle(steps))
        ]
        return write_csv(path, runs, keep)


REALISTIC = World(0.45, 0.2, higher_orders=0.01, autocorrelation=0.5)


def write_csv(path, runs, keep=None):
    names = [name for name in runs[0] if keep is None or keep(name)]
    with open(path, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        for run in runs:
            writer.writerows(zip(*(run[name] for name in names), strict=True))
    return path
