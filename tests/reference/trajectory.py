"""The nested Omelyan integrator, with one term on each level, outermost first."""

from tests.reference.group import exp_i, square


class Trajectory:
    """Links and momenta in motion. `force_squares[i]` has term i's |F|² at each new field."""

    def __init__(self, terms, links, momenta):
        self.terms = terms
        self.links = links
        self.momenta = momenta
        self.force_squares = [[] for _ in terms]
        self._forces = {}

    def hamiltonian(self):
        return square(self.momenta) / 2 + sum(term.value(self.links) for term in self.terms)

    def kick(self, level, time):
        if level not in self._forces:
            self._forces[level] = self.terms[level].force(self.links)
            self.force_squares[level].append(square(self._forces[level]))
        self.momenta = self.momenta + time * self._forces[level]

    def drift(self, time):
        self.links = exp_i(time * self.momenta) @ self.links
        self._forces.clear()

    def integrate(self, time, steps, alpha, level=0):
        if level == len(steps):
            self.drift(time)
            return
        h = time / steps[level]
        for _ in range(steps[level]):
            self.kick(level, alpha * h)
            self.integrate(h / 2, steps, alpha, level + 1)
            self.kick(level, (1 - 2 * alpha) * h)
            self.integrate(h / 2, steps, alpha, level + 1)
            self.kick(level, alpha * h)
