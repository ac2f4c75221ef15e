"""Any features combine: a seeded set of theories, in which every two choices meet at least once."""

import random
from itertools import combinations, product

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

from lattice_mpi.hmc import checks
from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.theory import terms
from tests.cases import Case, Twin
from tests.effort import cases
from tests.reference import dirac, gauge, group, site_terms
from tests.support import on_ranks

FEATURES = {
    "group": ("SU2", "SU3", "Sp4", "SO3"),
    "two_index": (False, True),
    "gauge": ("wilson", "iwasaki"),
    "clover": (None, "standard", "exponential"),
    "smearing": (None, "stout", "spatial", "hex"),
    "thin_clover": (False, True),
    "open": (False, True),
    "phases": (None, "signs", "complex"),
    "anisotropy": (False, True),
    "doublet": (False, True),
    "reweighting": (None, 1, 2),
    "rhmc": (False, True),
    "twisted_mass": (False, True),
    "hasenbusch": (None, "mass", "twisted"),
    "even_odd": (False, True),
    "second_species": (False, True),
    "precision": ("mixed", "double"),
    "ranks": (1, 2),
}
TWO_INDEX = {"SU2": "adjoint", "SU3": "antisymmetric", "Sp4": "antisymmetric", "SO3": "symmetric"}
SMEARINGS = {
    "stout": {"stout": {"rho": 0.05, "steps": 2}},
    "spatial": {"stout": {"rho": 0.1, "steps": 2, "spatial": True}},
    "hex": {"hex": {"alpha": [0.5, 0.4, 0.2]}},
}
PHASES = {"signs": [np.pi, 0, -np.pi], "complex": [0.5, np.pi, -1.0]}
EVERY_PAIR = {
    ((first, a), (second, b))
    for first, second in combinations(FEATURES, 2)
    for a, b in product(FEATURES[first], FEATURES[second])
}


def pairs_in(choices):
    return set(combinations(choices.items(), 2))


def covering_set(seed=1, candidates=200):
    """Greedily: of many random theories, take the one that brings the most pairs."""
    rng, chosen, missing = random.Random(seed), [], set(EVERY_PAIR)
    while missing:
        drawn = (
            {name: rng.choice(options) for name, options in FEATURES.items()}
            for _ in range(candidates)
        )
        chosen.append(max(drawn, key=lambda choices: len(pairs_in(choices) & missing)))
        missing -= pairs_in(chosen[-1])
    return chosen


COMBINATIONS = covering_set()
IN_CI = 14  # these have 96% of the pairs


def label(choices):
    return "-".join(
        name if choice is True else f"{name}={choice}" for name, choice in choices.items() if choice
    )


def settings_of(choices):
    operator, action = {"mass": 0.1}, {"gauge": choices["gauge"], "even_odd": choices["even_odd"]}
    if choices["two_index"]:
        operator["representation"] = choices.get("representation") or TWO_INDEX[choices["group"]]
    if choices["clover"]:
        operator |= {"csw": 1.2, "clover": choices["clover"]}
    operator |= SMEARINGS.get(choices["smearing"], {})
    if choices["thin_clover"] and choices["clover"] and choices["smearing"]:
        operator["smeared_clover"] = False
    if choices["open"]:
        action |= {"time_boundary": "open", "c_g": 1.2}
        operator["c_f"] = 1.3
    if choices["phases"]:
        action["theta"] = PHASES[choices["phases"]]
    stretched = {"anisotropy": 1.6} if choices["anisotropy"] else {}
    if stretched:
        action |= {"anisotropy": 2.0, "u_s": 0.9, "u_t": 0.95}
        operator |= stretched | ({"csw_t": 0.8} if choices["clover"] else {})
    first = operator | {"twisted_mass": 0.3 * choices["twisted_mass"]}
    if choices["hasenbusch"]:
        first |= {"mu": [0.5], "hasenbusch": choices["hasenbusch"]}
    fermions = [first]
    if choices["reweighting"]:
        regulator = {"mu": 0.2, "kind": choices["reweighting"], "even_odd": choices["even_odd"]}
        if choices["twisted_mass"]:
            fermions.append(operator | {"reweighting": regulator})
        else:
            first["reweighting"] = regulator
    if choices["rhmc"] and (choices["twisted_mass"] or choices["reweighting"]):
        fermions.append(operator | {"flavours": 1})  # those cannot have a third flavour
    elif choices["rhmc"]:
        first["flavours"] = 3
    if choices["doublet"]:
        fermions.append(operator | {"twisted_mass": 0.3 * choices["twisted_mass"], "epsilon": 0.2})
    if choices["second_species"]:
        fermions.append({"mass": 0.4} | stretched)
    return from_dict(
        {
            "lattice": {"group": choices["group"], "extents": [6 * choices["ranks"], 4, 10, 2]},
            "action": {"beta": 2.0} | action,
            "fermions": fermions,
            "integrator": {"tau": 0.2, "steps": [2, 1]},
            "solver": {"tolerance": 1e-22, "precision": choices["precision"]},
        }
    )


def inverse_power(q, phi, power):
    """φ† (Q²)^(-power) φ by Lanczos' quadrature, which needs no rational function."""
    vector, before = phi / np.sqrt(dirac.norm2(phi)), 0.0
    diagonal, beside, sums = [], [0.0], [0.0]
    while len(sums) < 3 or abs(sums[-1] / sums[-2] - 1) > 1e-10:
        image = q(q(vector))
        diagonal.append(np.vdot(vector, image).real)
        image -= diagonal[-1] * vector + beside[-1] * before
        beside.append(np.sqrt(dirac.norm2(image)))
        vector, before = image / beside[-1], vector
        nodes, vectors = eigh_tridiagonal(diagonal, beside[1:-1])
        sums.append(np.sum(vectors[0] ** 2 * nodes**-power))
    return dirac.norm2(phi) * sums[-1]


def reference_value(settings, term, links, phi):
    action, name = settings.action, settings.lattice.group
    if term.kind == terms.GAUGE:
        return gauge.action(links, action)
    species = action.fermions[term.species]
    links = gauge.cut(links) if action.boundary.is_open else links
    d = site_terms.Dirac(
        gauge.smeared(links, species),
        species,
        name,
        action.time_boundary,
        action.even_odd,
        action.theta,
        None if species.smeared_clover else links,
    )
    doublet = site_terms.Doublet(d) if species.epsilon else None
    if term.kind == terms.SITE_DETERMINANT:
        return -species.flavours * (doublet or d).odd_log_determinant()
    if term.kind == terms.RATIONAL and doublet:
        return inverse_power(doublet.hermitian, phi, 0.5)
    phi = phi[0]
    if term.kind == terms.RATIONAL:
        return inverse_power(lambda x: dirac.gamma5(d.apply(x)), phi, species.unpaired_flavours / 2)
    if term.kind == terms.REGULATOR:  # φ† (X + 2μ²) / (X + μ²) φ, less |φ|²
        mu = species.reweighting.mu * (site_terms.diagonal(species) if action.even_odd else 1)
        return mu**2 * d.pair_action(phi, 0.0, None)
    return d.pair_action(phi, term.free_value("light"), term.free_value("heavy") or None)


def values_with(system, twin, links, sources):
    """Each term's value on these global links and pseudofermions."""
    twin.gauge.set_block(twin.mine(links))
    system.restart()
    for term, phi in zip(system.terms, sources, strict=True):
        if phi is not None:
            (field,) = term.pseudofermions
            for component, spinor in zip(field.components, phi, strict=True):
                component.set_block(twin.mine(spinor))
    return [term.value() for term in system.terms]


def examine(choices):
    """Collective."""
    settings = settings_of(choices)
    action, extents, name = settings.action, settings.lattice.extents, settings.lattice.group
    ranks = (choices["ranks"], 1, 1, 1)
    twin = Twin(
        Case(
            extents, int(name[2:]), family=name[:2], ranks=ranks, time_boundary=action.time_boundary
        )
    )
    system = System(twin.gauge, action, settings.solver)

    verdicts = checks.forces_against_actions(system, seed=1)
    assert len(verdicts) == len(action.descriptions)
    assert max(verdict.value for verdict in verdicts) < 1e-7, verdicts
    trip = checks.round_trip(system, settings.integrator, seed=1)
    verdicts = [trip.energy, trip.link]
    assert max(verdict.value for verdict in verdicts) < 1e-7, verdicts

    rotation = group.random_group(twin.rng, extents, name)
    sources, rotated = [], []
    for term in action.descriptions:
        phi = turned = None
        if term.solves:
            species = action.fermions[term.species]
            matrices = group.represent(rotation, species.representation, name)
            shape = extents, matrices.shape[-1], action.even_odd
            phi = np.array([dirac.noise(twin.rng, *shape) for _ in range(species.components)])
            turned = np.einsum("...ab,...sb->...sa", matrices, phi)
        sources.append(phi)
        rotated.append(turned)
    system.refresh(Noise(1, 1))
    found = values_with(system, twin, twin.links, sources)
    for term, value, phi in zip(action.descriptions, found, sources, strict=True):
        tolerance = 2e-8 if term.kind == terms.RATIONAL else 1e-10  # that function is good to 1e-8
        expected = reference_value(settings, term, twin.links, phi)
        assert value == pytest.approx(expected, rel=tolerance), term
    transformed = values_with(system, twin, gauge.transform(twin.links, rotation), rotated)
    assert transformed == pytest.approx(found, rel=1e-10)


def test_every_two_choices_meet():
    assert set().union(*map(pairs_in, COMBINATIONS)) == EVERY_PAIR
    assert len({settings_of(choices) for choices in COMBINATIONS}) == len(COMBINATIONS)


@pytest.mark.slow
@pytest.mark.parametrize("choices", cases(COMBINATIONS[:IN_CI], COMBINATIONS[IN_CI:]), ids=label)
def test_forces_reversibility_twin_and_gauge_invariance(choices):
    if choices["ranks"] == 1:
        examine(choices)
    else:
        on_ranks(choices["ranks"], examine, choices, timeout=900)
