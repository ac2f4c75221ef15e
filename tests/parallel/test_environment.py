import pytest

from lattice_mpi.parallel.environment import memory_limit


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step/task", {"job/memory.max": "4096", "job/step/task/memory.max": "max"}),
        ("0::/", {"memory.max": "4096"}),
        (
            "5:cpu:/other\n4:memory:/job/step",
            {
                "memory/job/step/memory.limit_in_bytes": "9223372036854771712",
                "memory/job/memory.limit_in_bytes": "4096",
                "memory/other/memory.limit_in_bytes": "1",
            },
        ),
    ],
)
def test_the_tightest_cgroup_limits_the_memory(tmp_path, membership, files):
    unlimited = memory_limit(tmp_path)
    contents = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (contents | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory_limit(tmp_path) == 4096 < unlimited
