import pytest

from lattice_mpi import InputError, import_hirep, read_settings
from tests.interop.hirep.test_input import TEXT as HIREP
from tests.support import cli, data

OPENQCD = "[Run name]\nname   a1\n\n[Lattice parameters]\nbeta   3.9\n"
TMLQCD = "L=4\nT=8\nbeginmonomial GAUGE\n  beta = 3.9\nendmonomial\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HIREP, "HiRep; `lattice-mpi import-hirep FILE"),
        (data("faults/h_old_syntax.in").read_text(), "HiRep"),
        (OPENQCD, "openQCD; it cannot be imported yet"),
        (TMLQCD, "tmLQCD; it cannot be imported yet"),
    ],
    ids=["hirep", "old hirep", "openqcd", "tmlqcd"],
)
def test_another_codes_input_is_named_with_the_cure(tmp_path, text, message):
    (tmp_path / "input").write_text(text, newline="\r\n")
    with pytest.raises(InputError, match=f"input: is an input file of {message}"):
        read_settings(tmp_path / "input")


def test_run_refuses_it_as_bad_input(tmp_path):
    (tmp_path / "input").write_text(OPENQCD)
    assert "input file of openQCD" in cli("run", tmp_path / "input", status=2).stderr


def test_import_hirep_names_the_other_codes_too(tmp_path):
    (tmp_path / "input").write_text(TMLQCD)
    with pytest.raises(InputError, match="input: is an input file of tmLQCD"):
        import_hirep(tmp_path / "input")


def test_one_slip_in_a_run_file_is_still_named_by_its_line(tmp_path):
    (tmp_path / "run.toml").write_text("[action]\nbeta = 2.2\n[Lattice parameters]\n")
    with pytest.raises(InputError, match=r"line 3: \[Lattice parameters\]"):
        read_settings(tmp_path / "run.toml")
