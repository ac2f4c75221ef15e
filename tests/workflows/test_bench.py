"""`bench` counts its work as documented. No test here depends on a speed."""

import pytest

import lattice_mpi
from lattice_mpi.workflows.bench import best_width
from tests.support import cli

QUICK = ("--extents", "8,4,4,4", "--seconds", "0.005")
EVEN_SITES = 8 * 4**3 // 2


def assert_counts_the_hop(result, flops, reals):
    for precision, size in [("double", 8), ("single", 4)]:
        seconds = result["kernels"]["hop"][precision]["seconds"]
        gflops = result["hop_gflops"][precision]
        assert gflops * 1e9 * seconds == pytest.approx(flops * EVEN_SITES)
        limit = result["triad_gb_s"] * flops / (reals * size)
        assert result["hop_fraction_of_limit"][precision] == pytest.approx(gflops / limit)


@pytest.mark.mpi
def test_figures_are_totals_over_the_ranks():
    result = cli("bench", *QUICK, "--json", ranks=2).json
    assert (result["ranks"], result["extents"]) == (2, [8, 4, 4, 4])
    assert_counts_the_hop(result, flops=624, reals=64)


def test_the_function_times_another_theory():
    result = lattice_mpi.bench((8, 4, 4, 4), group="SU3", seconds=0.005)
    assert_counts_the_hop(result, flops=1320, reals=192)
    assert {"mvm", "fermion_force", "gauge_force", "link_update"} < set(result["kernels"])


def test_one_precision_prints_only_its_rows():
    text = cli("bench", *QUICK, "--precision", "single").stdout
    assert "memory bandwidth" in text
    assert "\nhop " in text
    assert "double" not in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"extents": (8, 8, 8, 7)}, "extents"),
        ({"extents": (1024,) * 4}, "memory"),
        ({"group": "G2"}, "group"),
        ({"representation": "antisymmetric"}, "representation"),
        ({"precision": "half"}, "precision"),
        ({"seconds": float("nan")}, "seconds"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(lattice_mpi.InputError, match=cause):
        lattice_mpi.bench(**arguments)


def test_widths_are_compared_and_another_must_be_clearly_faster():
    result = lattice_mpi.bench((4, 4, 4, 4), precision="single", seconds=0.01, widths=True)
    assert str(result["vector_bits"]) in result["mvm_seconds_by_bits"]
    assert str(result["best_vector_bits"]) in result["mvm_seconds_by_bits"]
    assert [best_width({512: 1.0, 256: x}, 512) for x in (0.97, 0.9)] == [512, 256]
