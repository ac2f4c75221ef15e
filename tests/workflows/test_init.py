import os
import re

from lattice_mpi import init, read_settings
from tests.support import REPOSITORY, cli


def test_init_writes_a_run_file_and_the_job_scripts(tmp_path):
    folder = tmp_path / "my project"
    assert "submit production" in cli("init", folder).stdout
    assert read_settings(folder / "run.toml").run.output == folder.resolve() / "runs/first"
    for source in (REPOSITORY / "jobscripts").iterdir():
        assert (folder / "jobscripts" / source.name).read_bytes() == source.read_bytes()
    assert os.access(folder / "jobscripts/submit", os.X_OK)


def test_the_commented_keys_show_the_defaults(tmp_path):
    init(tmp_path)
    path = tmp_path / "run.toml"
    plain = read_settings(path)
    text, count = re.subn(r"^# (\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE)
    path.write_text(text)
    assert count > 10
    assert read_settings(path) == plain


def test_init_writes_nothing_if_one_file_exists(tmp_path):
    site = tmp_path / "jobscripts/site.sh"
    site.parent.mkdir()
    site.write_text("mine")
    assert "site.sh: exists" in cli("init", cwd=tmp_path, status=2).stderr
    assert sorted(tmp_path.rglob("*")) == [site.parent, site]
    init(tmp_path, overwrite=True)
    assert "JOB_OPTIONS" in site.read_text()
