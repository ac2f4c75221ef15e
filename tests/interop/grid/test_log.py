import bz2
import gzip
import math
import re
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_mpi import InputError
from lattice_mpi.hmc.schedule import force_evaluations
from lattice_mpi.interop.grid.chains import read_grid_logs
from lattice_mpi.interop.grid.doubts import refuse_other_forces
from lattice_mpi.interop.grid.lines import is_grid_log
from lattice_mpi.interop.grid.physics import Physics
from lattice_mpi.theory.species import Species
from lattice_mpi.tuning.data.probe_file import read_probe
from lattice_mpi.tuning.data.theory import Theory
from tests.interop.grid.logs import PROBE, log, text_of, written

THEORY = Theory((8, 4, 4, 4), beta=2.2, fermions=(Species(-0.5),))
SINGLE = replace(THEORY, fermions=(Species(-0.3, flavours=1), Species(-0.5, mu=(0.4,))))
PLAIN = replace(SINGLE, beta=1.2, c1=-0.331, even_odd=False)
TEXT = text_of("omelyan")
HEADER, *TRAJECTORIES = re.split(r"(?m)^(?=.*# Trajectory =)", TEXT)
SHORT = HEADER + TRAJECTORIES[1]


def read(*paths, theory=THEORY, warnings=None):
    logs = dict.fromkeys(paths, (Physics("run.toml", theory, is_of_job=True),))
    return read_grid_logs(logs, [] if warnings is None else warnings)


@pytest.fixture(scope="module")
def chain():
    return read(log("omelyan"))[0]


@pytest.fixture(scope="module")
def probes():
    return read_probe(PROBE)[1]


@pytest.fixture
def parse(tmp_path):
    return lambda text, **options: read(written(tmp_path / "hmc.log", text), **options)


def assert_same(found, chain, rows=slice(None)):
    assert (found.theory, found.integrator) == (chain.theory, chain.integrator)
    np.testing.assert_equal(found.columns, chain.rows(rows).columns)


def test_the_gauge_force_is_ours_on_the_same_fields(chain, probes):
    ours = list(dict.fromkeys(probes[0].columns["FG_mean"]))[:2]
    starts = dict(zip(chain.columns["trajectory"] - 1, chain.columns["FG_start"], strict=True))
    assert [starts[24], starts[28]] == pytest.approx(ours, rel=1e-8)


def test_the_fermion_forces_have_the_size_of_ours(chain, probes):
    (ours,) = (probe for probe in probes if probe.mu == chain.mu)
    for name in ("F1_mean", "F2_mean"):
        assert chain.columns[name].mean() == pytest.approx(ours.columns[name].mean(), rel=0.1)


def test_a_row_has_the_numbers_of_its_lines(chain):
    text, row = TRAJECTORIES[1], {name: column[0] for name, column in chain.columns.items()}
    sizes = np.array(re.findall(r"\[1\]\[0\] Force average: (\S+)", text), dtype=float)
    assert [row["F2_start"], row["F2_end"]] == pytest.approx(4 * 512 * sizes[[0, -1]] ** 2)
    assert (row["trajectory"], row["delta_h"]) == (22, -0.0928278845403838)
    # One heatbath and two actions at each end solve outside the forces.
    iterations = list(map(int, re.findall(r"on iteration (\d+)", text)))
    assert row["mvm"] == 2 * sum(iterations)
    assert 7 * row["F1_mvm"] + 13 * row["F2_mvm"] == pytest.approx(2 * sum(iterations[3:-2]))
    in_forces = sum(row[f"{x}_seconds"] * row[f"{x}_evaluations"] for x in chain.forces)
    assert 0.5 * row["seconds"] < in_forces < row["seconds"]


def test_without_cps_time_a_longer_trajectory_is_the_same_one(chain):
    (other,) = read(log("no-cps-time"))
    assert other.columns["grid_trajectory_length"] == pytest.approx(math.sqrt(2))
    assert other.theory.tau == pytest.approx(1)
    for name in ("delta_h", "F1_end", "FG_var"):
        assert other.columns[name][0] == pytest.approx(chain.columns[name][0], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "theory", "scheme", "steps", "levels", "mu", "tau"),
    [
        ("omelyan", THEORY, "omelyan", (3, 1, 1), (0, 1, 2), (0.4,), 1),
        ("leapfrog", THEORY, "leapfrog", (6, 3), (0, 0, 1), (0.4,), 0.5),
        ("gradient", THEORY, "force-gradient", (2, 1, 1), (1, 0, 1, 2), (0.2, 0.9), 1),
        ("single", SINGLE, "omelyan", (3, 2), (0, 0, 0, 1), (0.4,), 1),
        ("plain", PLAIN, "omelyan", (3, 2), (0, 0, 0, 1), (0.4,), 1),
    ],
)
def test_the_integrator_follows_from_the_kicks(name, theory, scheme, steps, levels, mu, tau):
    (found,) = read(log(name), theory=theory)
    integrator = found.integrator
    assert set(integrator.scheme) == {scheme}
    assert (integrator.steps, integrator.levels, integrator.tau) == (steps, levels, tau)
    assert found.mu == mu
    counts = tuple(found.columns[f"{force}_evaluations"][0] for force in found.forces)
    assert counts == force_evaluations(integrator)


def test_forces_take_the_order_of_the_species():
    (found,) = read(log("single"), theory=SINGLE)
    rational, ratio, determinant = (found.columns[f"F{n}_mean"][0] for n in (1, 2, 3))
    assert [rational, ratio, determinant] == pytest.approx([288, 66, 962], rel=0.2)  # our probe's


def test_ratios_without_masses_are_ordered_by_their_iterations(parse):
    theory = THEORY.with_species(mu=(0.2, 0.9))
    text = re.sub(r" det\(.*?\) / det\(.*?\)", "", text_of("gradient"))
    assert_same(*parse(text, theory=theory), *read(log("gradient")))
    with pytest.raises(InputError, match="do not tell them apart"):
        parse(re.sub(r"on iteration \d+", "on iteration 30", text), theory=theory)


def with_solve(*lines, text=SHORT):
    """The log with other messages in place of the solve of its first kick, and what that cost."""
    solve = re.compile(r"ConjugateGradient Converged on iteration (\d+).*")
    found = solve.search(text, text.index("Total H before"))
    messages = "\nGrid : Message : 1.0 s : ".join(lines)
    return text[: found.start()] + messages + text[found.end() :], 2 * int(found[1])


GAVE_UP = "ConjugateGradient did NOT converge 2001 / 2000 residual 3.1e-07"
MIXED = "MixedPrecisionConjugateGradient: "


@pytest.mark.parametrize(
    ("lines", "mvm", "warns"),
    [
        ([GAVE_UP], 4000, True),
        (["BiCGSTAB Converged on iteration 40"], 80, False),
        (["ConjugateResidual: Converged on iteration 40 computed residual 1e-9"], 80, False),
        (["GeneralisedMinimalResidual: Converged on iteration 40 computed residual 0"], 40, False),
        (["ConjugateGradientReliableUpdate Converged on iteration 40 after 2 updates"], 80, False),
        (
            [
                "ConjugateGradientMultiShiftMixedPrec: Not all shifts have converged iteration 99",
                f"{MIXED}Outer iteration 0 residual 1 target 1e-16",
                GAVE_UP,
                f"{MIXED}Outer iteration converged on iteration 1",
                f"{MIXED}Starting final patch-up double-precision solve",
                "ConjugateGradient Converged on iteration 7",
            ],
            2 * (99 + 2000 + 7),
            False,
        ),
        (
            [f"{MIXED}Outer iteration 0 residual 1", f"{MIXED}Starting final patch-up", GAVE_UP],
            4000,
            True,
        ),
    ],
)
def test_every_solver_counts_whether_or_not_it_converged(parse, chain, lines, mvm, warns):
    (text, replaced), warnings = with_solve(*lines), []
    (found,) = parse(text, warnings=warnings)
    assert found.columns["mvm"][0] == chain.columns["mvm"][0] + mvm - replaced
    more = found.columns["F1_mvm"][0] - chain.columns["F1_mvm"][0]
    assert more * found.columns["F1_evaluations"][0] == pytest.approx(mvm - replaced)
    assert ["CG did not converge in 1 of the" in x for x in warnings] == [True] * warns


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("BiCGSTAB did NOT converge", "does not state its iterations"),
        ("ConjugateGradientReliableUpdate did NOT converge", "does not state its iterations"),
        ("CG multi shift did not converge", "does not state its iterations"),
        ("", "have lost lines"),
    ],
)
def test_a_trajectory_of_unknown_cost_is_left_out(parse, chain, line, reason):
    warnings = []
    (found,) = parse(SHORT + with_solve(line, text=TRAJECTORIES[2])[0], warnings=warnings)
    assert_same(found, chain, slice(1))
    assert len(warnings) == 1 and reason in warnings[0]


def prefixed(text, *prefixes):
    return "".join(prefix + line for line in text.splitlines(True) for prefix in prefixes)


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(SHORT.encode()),
        bz2.compress(SHORT.encode()),
        SHORT.encode("utf-16"),
        SHORT.replace("\n", "\r\n").encode(),
        b"module load caf\xe9\n" + SHORT.encode(),
        prefixed(SHORT, " 0: ", "10: ").encode(),
        prefixed(SHORT, "[1,0]<stdout>:", "[1,1]<stdout>:").encode(),
        prefixed(SHORT, "[0] ", "[3] ").encode(),
        prefixed(SHORT, "2025-03-01 12:30:01 ").encode(),
        SHORT.replace(" ", "\xa0").encode(),
    ],
    ids=[
        "gzip",
        "bzip2",
        "utf-16",
        "crlf",
        "latin-1",
        "srun",
        "open mpi",
        "mpich",
        "dated",
        "nbsp",
    ],
)
def test_what_tools_do_to_a_log_changes_nothing(tmp_path, chain, data):
    (tmp_path / "out").write_bytes(data)
    assert is_grid_log(tmp_path / "out") and not is_grid_log(PROBE)
    assert_same(*read(tmp_path / "out"), chain, slice(1))


def test_jobs_are_joined_in_order_and_repeats_dropped(tmp_path, chain):
    early = written(tmp_path / "job.9", HEADER + "".join(TRAJECTORIES[:5]) + TRAJECTORIES[5][:9000])
    late = written(tmp_path / "job.10", HEADER + "".join(TRAJECTORIES[3:]) + text_of("leapfrog"))
    stillborn, warnings = written(tmp_path / "job.8", HEADER[:300]), []
    joined, other = read(late, stillborn, early, warnings=warnings)
    assert "job.8: is left out, because it lacks the header" in warnings.pop(0)
    assert_same(joined, chain)
    assert (joined.name, other.integrator.steps) == ("job.10 and 1 more", (6, 3))
    assert sorted(warnings) == [
        "job.9: trajectories that are cut short are left out (1 in all)",
        "job.9: trajectories that have no Metropolis test are left out (1 in all)",
        "job.9: trajectories that repeat earlier ones are left out (2 in all)",
    ]


@pytest.mark.parametrize("lost", ["Force average", "P update", "] dt", "H before", "dH =", "] H ="])
def test_a_trajectory_that_lost_a_line_is_left_out(parse, chain, lost):
    warnings = []
    (found,) = parse(SHORT + TRAJECTORIES[2].replace(lost, "", 1), warnings=warnings)
    assert_same(found, chain, slice(1))
    assert "have lost lines are left out (1 in all)" in warnings[0]


def test_a_compressed_log_may_be_cut_short_but_not_corrupt(tmp_path, chain):
    data, path = gzip.compress(TEXT.encode()), tmp_path / "hmc.gz"
    path.write_bytes(data[: len(data) // 2])
    assert list(read(path)[0].columns["delta_h"][:2]) == list(chain.columns["delta_h"][:2])
    path.write_bytes(data[:20] + bytes(200 * [255]) + data[20:])
    with pytest.raises(InputError, match="cannot be read"):
        read(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Trajectory length", "", "lacks the header"),
        ("Metropolis_test -- ACCEPTED", "Skipping Metropolis test", "no Metropolis test"),
        ("TwoFlavourEvenOddPseudo", "ExactOneFlavourRatioPseudo", "has the action ExactOne"),
        ("TwoFlavourEvenOddPseudo", "TwoFlavourEvenOddRatioPseudo", "domain-wall"),
        ("TwoFlavourEvenOddPseudo", "TwoFlavourPseudo", "with and without even-odd"),
        ("TwoFlavourEvenOddRatioPseudo", "TwoFlavourEvenOddPseudo", "which has which mass"),
        ("det(-0.1)", "det(-0.5)", "one chain of rising masses"),
        (" det(-0.5) / det(-0.1)", "", r"Hasenbusch masses \(1 in all"),
        ("Converged on", "took", "prints no iterations"),
        ("0.0643944425", "0.0644", "none of the integrators MinimumNorm2"),
        ("Fdt average  : ", "Fdt average  : 1", "neither once nor twice"),
        ("Generating momentum", "Hirep Force average: 1", "higher representation"),
        ("S [1][0] H = ", "S [1][0] H = 1", "energies show"),
    ],
)
def test_what_cannot_be_read_is_refused(parse, old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse(SHORT.replace(old, new))


def test_a_log_of_averages_is_refused():
    with pytest.raises(InputError, match="without --log NoIntegrator"):
        read(log("quiet"))


@pytest.mark.parametrize(
    ("theory", "cause"),
    [
        (replace(THEORY, beta=2.201), "beta = 2.201, but the log has 2.2"),
        (replace(THEORY, c1=-0.331), "c1 = -0.331"),
        (replace(THEORY, extents=(4, 4, 4, 8)), "the log has 8x4x4x4"),
        (replace(THEORY, even_odd=False), "even_odd = false"),
        (replace(THEORY, group="SU3"), r"momenta .* 0\.3\d+ times"),
        (THEORY.with_species(representation="adjoint"), r"pseudofermions .* 0\.6\d+ times"),
        (THEORY.with_species(mass=-0.51), "mass = -0.51, but the log has -0.5"),
        (THEORY.with_species(flavours=3), "2 flavours in pairs and 1 unpaired"),
        (THEORY.with_species(csw=1.0), "clover term with even-odd"),
    ],
)
def test_physics_that_the_log_contradicts_is_refused(parse, theory, cause):
    with pytest.raises(InputError, match=rf"hmc.log, job at line \d+: run.toml has .*{cause}"):
        parse(SHORT, theory=theory)


def test_rectangles_are_checked():
    with pytest.raises(InputError, match=r"beta c1 = -0\.1, but the log has -0\.3972"):
        read(log("plain"), theory=replace(PLAIN, c1=-1 / 12))


def test_the_log_picks_among_probes_only_by_what_it_states():
    def offered(**changes):
        physics = [Physics("a", THEORY.with_species(**changes)), Physics("b", THEORY)]
        return read_grid_logs({log("leapfrog"): physics}, [])

    assert offered(mass=-0.6)[0].mass == -0.5
    with pytest.raises(InputError, match="different theories of a and b"):
        offered(clover="exponential")


@pytest.mark.parametrize(
    ("mu", "factor", "differs"), [(0.4, 1, 0), (0.4, 1.3, 1), (0.3, 1.1, 0), (0.3, 0.7, 1)]
)
def test_a_probe_of_other_forces_is_refused(chain, probes, mu, factor, differs):
    columns = chain.columns | {"F2_mean": factor * chain.columns["F2_mean"]}
    other = replace(chain, theory=chain.theory.with_species(mu=(mu,)), columns=columns)
    with pytest.raises(InputError, match="different ensembles") if differs else nullcontext():
        refuse_other_forces(other, probes)


NUMBERS = [x.span() for x in re.finditer(r"(?<=[ \[(])-?\d[\d.e-]*(?![\d.]* s :)", SHORT)]
ODD = st.sampled_from(["", "0", "-1", "7", "nan", "-inf", "1e999", "1e-320", "9" * 30, "\n", "x"])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(NUMBERS[:60] + NUMBERS[-60:]) | st.sampled_from(NUMBERS), ODD)
def test_any_number_may_be_garbled(tmp_path_factory, span, word):
    text = SHORT[: span[0]] + word + SHORT[span[1] :]
    try:
        (found,) = read(written(tmp_path_factory.getbasetemp() / "garbled.log", text))
    except InputError as error:
        assert "garbled.log" in str(error)
    else:
        assert (found.integrator.steps, len(found)) == ((3, 1, 1), 1)
