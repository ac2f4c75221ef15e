import pytest

from lattice_mpi import InputError, import_hirep, import_input, read_settings
from tests.interop.hirep.test_input import TEXT as HIREP
from tests.interop.openqcd.test_input import TEXT as WHOLE_OPENQCD
from tests.support import cli, data

OPENQCD = "[Run name]\nname   a1\n\n[Lattice parameters]\nbeta   3.9\n"
TMLQCD = "L=4\nT=8\nbeginmonomial GAUGE\n  beta = 3.9\nendmonomial\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HIREP, "HiRep; `lattice-mpi import-input FILE --write"),
        (data("faults/h_old_syntax.in").read_text(), "HiRep"),
        (OPENQCD, "openQCD; `lattice-mpi import-input FILE --extents"),
        (TMLQCD, "tmLQCD; `lattice-mpi import-input FILE --write"),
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


def test_import_input_takes_hireps_input_as_import_hirep_does(tmp_path):
    (tmp_path / "input").write_text(HIREP)
    result = import_input(tmp_path / "input", group="SU3")
    assert result == import_hirep(tmp_path / "input", group="SU3") and result["code"] == "HiRep"


def test_the_command_prints_a_run_file_or_names_the_fault(tmp_path):
    path, extents = tmp_path / "input", ("--extents", "8,4,4,4")
    path.write_text(WHOLE_OPENQCD)
    (tmp_path / "run.toml").write_text(cli("import-input", path, *extents).stdout)
    assert read_settings(tmp_path / "run.toml").action.beta == 3.4
    assert "build of HiRep" in cli("import-input", path, *extents, "--group=SU2", status=2).stderr
    assert "not an input file" in cli("import-input", tmp_path / "run.toml", status=2).stderr


def test_one_slip_in_a_run_file_is_still_named_by_its_line(tmp_path):
    (tmp_path / "run.toml").write_text("[action]\nbeta = 2.2\n[Lattice parameters]\n")
    with pytest.raises(InputError, match=r"line 3: \[Lattice parameters\]"):
        read_settings(tmp_path / "run.toml")
