import pytest

from lattice_mpi import InputError
from lattice_mpi.parallel import memory
from tests.support import cli, on_ranks, write_run_file


@pytest.mark.parametrize(
    ("override", "ranks", "message"),
    [
        ("action.betta=2", None, "action.betta: unknown key"),
        ("action.beta=nan", 2, "action.beta: must be a number"),
        ("lattice.extents=1024x1024x1024x1024", None, "GB of memory"),
        ("lattice.extents=4x4x4x4", 3, "lattice.extents: 4x4x4x4 cannot be split over 3"),
        ("lattice.ranks=1,1,1,4", 2, "lattice.extents: z = 4 cannot be split over 4"),
    ],
)
def test_a_bad_run_is_refused_before_anything_is_compiled_or_written(
    tmp_path, override, ranks, message
):
    path = write_run_file(tmp_path)
    cache = {"LATTICE_MPI_CACHE": tmp_path / "cache"}
    done = cli("run", path, "--set", override, ranks=ranks, status=2, env=cache)
    assert done.stderr.startswith(f"lattice-mpi: {path}: ")
    assert done.stderr.count(message) == 1
    assert list(tmp_path.iterdir()) == [path]


def refusals(path):
    from mpi4py import MPI

    from lattice_mpi.workflows.prepare import prepare

    world, messages = MPI.COMM_WORLD, []
    memory.memory_limit = lambda: 10**10
    for job in (
        lambda: prepare(path, {"action.beta": 2.0 + world.rank}),
        lambda: prepare(path.with_name("absent") if world.rank else path),
        # Each rank's half would fit, but the two share a node.
        lambda: memory.require_memory(world, 1.5e10, "it"),
    ):
        with pytest.raises(InputError) as refusal:
            job()
        messages.append(str(refusal.value))
    return messages


@pytest.mark.mpi
def test_all_ranks_refuse_together(tmp_path):
    first, second = on_ranks(2, refusals, write_run_file(tmp_path))
    assert first == second
    assert "action.beta: is 2.0 on rank 0 but 3.0 on rank 1" in first[0]
    assert "absent: cannot be read" in first[1]
    assert "15.0 GB of it on this node, which allows 10.0 GB" in first[2]
