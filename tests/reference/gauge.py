"""Loops of links, the gauge action and its force, stout smearing, and gauge transformations."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tests.reference.group import dagger, exp_i, from_components, generators, trace


def ahead(field, mu):
    """The field at x + μ."""
    return np.roll(field, -1, axis=mu)


def behind(field, mu):
    """The field at x - μ."""
    return np.roll(field, 1, axis=mu)


def directions(links):
    return np.moveaxis(links, 4, 0)


def plaquette(links):
    u = directions(links)
    loops = [
        u[mu] @ ahead(u[nu], mu) @ dagger(ahead(u[mu], nu)) @ dagger(u[nu])
        for mu, nu in itertools.combinations(range(4), 2)
    ]
    return float(trace(np.array(loops)).real.mean()) / links.shape[-1]


def staples(links):
    """For each link U, the sum A of the six paths that close it: its plaquettes are Re Tr U A."""
    u = directions(links)
    total = np.zeros_like(u)
    for mu, nu in itertools.permutations(range(4), 2):
        total[mu] += ahead(u[nu], mu) @ dagger(ahead(u[mu], nu)) @ dagger(u[nu])
        total[mu] += behind(dagger(ahead(u[nu], mu)) @ dagger(u[mu]) @ u[nu], nu)
    return np.moveaxis(total, 0, 4)


def walk(links, path):
    """The product of the links from each site along a path of steps (direction, ±1)."""
    u, place, total = directions(links), np.zeros(4, dtype=int), np.eye(links.shape[-1])
    for mu, sign in path:
        start = place.copy()
        place[mu] += sign
        link = np.roll(u[mu], -np.minimum(start, place), axis=(0, 1, 2, 3))
        total = total @ (link if sign > 0 else dagger(link))
    return total


def loop_paths(length):
    """The loops of `length`×1 links in each plane, in one sense: 12, or for plaquettes 6."""
    planes = itertools.combinations if length == 1 else itertools.permutations
    return [
        [*[(mu, 1)] * length, (nu, 1), *[(mu, -1)] * length, (nu, -1)]
        for mu, nu in planes(range(4), 2)
    ]


def rectangle(links):
    loops = [walk(links, path) for path in loop_paths(2)]
    return float(trace(np.array(loops)).real.mean()) / links.shape[-1]


def rectangles_from(links):
    """For each link, the sum of the 18 rectangles that start with it."""
    total = np.zeros_like(directions(links))
    for path in loop_paths(2):
        for sense in (path, [(mu, -sign) for mu, sign in reversed(path)]):
            for first, (mu, sign) in enumerate(sense):
                if sign > 0:
                    total[mu] += walk(links, sense[first:] + sense[:first])
    return np.moveaxis(total, 0, 4)


def transform(links, rotation):
    """U_μ(x) → g(x) U_μ(x) g(x + μ)†."""
    u = directions(links)
    return np.stack([rotation @ u[mu] @ dagger(ahead(rotation, mu)) for mu in range(4)], axis=4)


def force_from_slopes(slopes, group):
    """The F of δS = -Σ Tr εF, from the derivatives of S by the components of ε."""
    return from_components(-2 * slopes, group)


@dataclass
class GaugeTerm:
    beta: float
    c1: float = 0.0
    group: str | None = None  # SU(N) unless it is named

    def value(self, links):
        density = 6 * (1 - 8 * self.c1) * (1 - plaquette(links))
        if self.c1:
            density += 12 * self.c1 * (1 - rectangle(links))
        return self.beta * np.prod(links.shape[:4]) * density

    def force(self, links):
        colours = links.shape[-1]
        group, loops = self.group or colours, (1 - 8 * self.c1) * links @ staples(links)
        if self.c1:
            loops += self.c1 * rectangles_from(links)
        turned = np.einsum("aij,...ji->...a", 1j * generators(group), loops)
        return force_from_slopes(-self.beta / colours * turned.real, group)


def action(links, stated):
    """S of an `Action`, loop by loop: arXiv:0803.3960, with the boundaries of arXiv:1206.2809."""
    slices, gamma, c1 = len(links), stated.anisotropy, stated.c1
    has_tall = gamma == 1 if stated.tall_rectangles is None else stated.tall_rectangles
    total = 0.0
    for path in loop_paths(1) + loop_paths(2):
        height = sum(step == (0, 1) for step in path)
        if len(path) == 4:
            weight = 1 - (4 if height and not has_tall else 8) * c1
        else:
            weight = c1 * (height < 2 or has_tall)
        weight *= gamma if height else 1 / gamma
        weight /= np.prod([stated.u_s if mu else stated.u_t for mu, _ in path])
        by_slice = (1 - trace(walk(links, path)).real / links.shape[-1]).sum(axis=(1, 2, 3))
        if stated.time_boundary == "open":
            by_slice = by_slice[: slices - height]
            by_slice[[0, -1]] *= 1 if height else stated.c_g / 2
        total += stated.beta * weight * by_slice.sum()
    return total


def cut(links):
    """Without the links that open boundaries lack."""
    links = links.copy()
    links[-1, ..., 0, :, :] = 0
    return links


def smeared(links, species):
    """As its Dirac operator sees them."""
    stout_keys, hex_keys = species.stout, species.hex
    for _ in range(stout_keys.steps if stout_keys else 0):
        u, axes = directions(links), range(stout_keys.spatial, 4)
        planes = {mu: [(nu, u[mu], u[nu]) for nu in axes if nu != mu] for mu in axes}
        new = [_smeared_link(u[mu], mu, planes.get(mu, []), stout_keys.rho) for mu in range(4)]
        links = np.stack(new, axis=4)
    for _ in range(hex_keys.steps if hex_keys else 0):
        new = [_hex_link(directions(links), mu, (), hex_keys.alpha) for mu in range(4)]
        links = np.stack(new, axis=4)
    return links


def _hex_link(u, mu, omitted, alpha):
    """hep-lat/0607006: the link along μ, smeared in all but the omitted directions."""
    others = [nu for nu in range(4) if nu != mu and nu not in omitted]
    if not others:
        return u[mu]
    planes = [
        (nu, _hex_link(u, mu, (*omitted, nu), alpha), _hex_link(u, nu, (*omitted, mu), alpha))
        for nu in others
    ]
    return _smeared_link(u[mu], mu, planes, alpha[len(omitted)] / (2 * len(others)))


def _smeared_link(link, mu, planes, rho):
    """Each plane is its second direction, and the links along μ and along that."""
    paths = np.zeros_like(link)
    for nu, along, across in planes:
        paths += across @ ahead(along, nu) @ dagger(ahead(across, mu))
        paths += behind(dagger(across) @ along @ ahead(across, mu), nu)
    return exp_i(-1j * rho * _traceless_anti_hermitian(paths @ dagger(link))) @ link


def _traceless_anti_hermitian(matrices):
    part, size = (matrices - dagger(matrices)) / 2, matrices.shape[-1]
    return part - trace(part)[..., None, None] * np.eye(size) / size


def stout_exponent(links, rho):
    """ρZ, which for links in Sp(N) or SO(N) lies in that group's algebra."""
    return rho * _traceless_anti_hermitian(dagger(links @ staples(links)))


def stout(links, rho, steps=1):
    for _ in range(steps):
        links = exp_i(-1j * stout_exponent(links, rho)) @ links
    return links


def stout_pull_back(links, force, rho, steps=1, group=None):
    """The force on `links` that comes of a `force` on `stout(links, rho, steps)`."""
    if steps > 1:
        force = stout_pull_back(stout(links, rho), force, rho, steps - 1, group)
    group, size, a = group or links.shape[-1], links.shape[-1], stout_exponent(links, rho)
    # The corner of this exponential is exp(A) ∫₀¹ ds exp(-sA) F exp(sA) (Van Loan's formula).
    both = scipy.linalg.expm(np.block([[a, force], [np.zeros_like(a), a]]))
    rotation = both[..., :size, :size]
    integral = dagger(rotation) @ both[..., :size, size:]
    # What remains is the force of S = -ρ Σ Re Tr(iΛ U staples), at fixed Λ = `integral`: of each
    # plaquette with iΛU in place of one link U.
    loops, marked = np.zeros_like(directions(links)), 1j * integral @ links
    for mu, nu in itertools.permutations(range(4), 2):
        for sign in (1, -1):
            path = [(mu, 1), (nu, sign), (mu, -1), (nu, -sign)]
            loops[mu] += sum(_walk_with_mark(links, marked, path, at) for at in range(1, 4))
    loops = np.moveaxis(loops, 0, 4) + links @ staples(links) @ (1j * integral)
    slopes = -rho * np.einsum("aij,...ji->...a", 1j * generators(group), loops).real
    return dagger(rotation) @ force @ rotation + force_from_slopes(slopes, group)


def _walk_with_mark(links, marked, path, at):
    """`walk`, with step number `at` taken from the field `marked`."""
    total, place = np.eye(links.shape[-1]), np.zeros(4, dtype=int)
    for index, (mu, sign) in enumerate(path):
        step = walk(marked if index == at else links, [(mu, sign)])
        total = total @ np.roll(step, -place, axis=(0, 1, 2, 3))
        place[mu] += sign
    return total
