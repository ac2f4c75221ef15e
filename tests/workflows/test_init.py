import os
import re

import pytest

from lattice_mpi import InputError, init, read_settings
from lattice_mpi.workflows.init import THEORIES
from tests.support import REPOSITORY, cli


def test_init_writes_a_run_file_and_the_job_scripts(tmp_path):
    folder = tmp_path / "my project"
    assert "submit production" in cli("init", folder).stdout
    assert read_settings(folder / "run.toml").run.output == folder.resolve() / "runs/first"
    for source in (REPOSITORY / "jobscripts").iterdir():
        assert (folder / "jobscripts" / source.name).read_bytes() == source.read_bytes()
    assert os.access(folder / "jobscripts/submit", os.X_OK)


@pytest.mark.parametrize("theory", THEORIES)
def test_each_theory_is_complete_and_its_commented_keys_show_the_defaults(tmp_path, theory):
    init(tmp_path, theory=theory)
    assert f'"{theory}"' in init.__doc__
    path = tmp_path / "run.toml"
    plain = read_settings(path, require=("integrator.steps", "run.trajectories", "run.output"))
    text, count = re.subn(r"^# (\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE)
    path.write_text(text)
    assert count >= (12 if theory == "su2" else 6)
    assert read_settings(path) == plain


def test_init_writes_nothing_if_one_file_exists(tmp_path):
    site = tmp_path / "jobscripts/site.sh"
    site.parent.mkdir()
    site.write_text("mine")
    assert "site.sh: exists" in cli("init", cwd=tmp_path, status=2).stderr
    assert sorted(tmp_path.rglob("*")) == [site.parent, site]
    init(tmp_path, overwrite=True)
    assert "JOB_OPTIONS" in site.read_text()


def test_a_theory_is_chosen_by_name(tmp_path):
    cli("init", tmp_path, "--theory", "qcd")
    fermions = read_settings(tmp_path / "run.toml").action.fermions
    assert [(species.flavours, species.csw > 0) for species in fermions] == [(2, True), (1, True)]
    with pytest.raises(InputError, match=r"no 'qed'; choose from .*qcd"):
        init(tmp_path / "other", theory="qed")
    assert not (tmp_path / "other").exists()
