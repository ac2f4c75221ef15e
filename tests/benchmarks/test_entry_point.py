"""Every benchmark stands behind a figure in the manual, and can be started."""

import subprocess
import sys
from importlib import import_module

import pytest

from benchmarks.__main__ import NAMES, cited_pages, listing, summary
from tests.support import REPOSITORY


def benchmarks(*words):
    command = [sys.executable, "-m", "benchmarks", *words]
    return subprocess.run(command, cwd=REPOSITORY, capture_output=True, text=True, timeout=300)


def test_the_manual_cites_every_benchmark_and_no_other():
    assert sorted(cited_pages()) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_imports_and_describes_itself(name, monkeypatch, capsys):
    main = import_module(f"benchmarks.{name}").main
    if name != "exhaustive_tests":  # whose arguments are pytest's
        monkeypatch.setattr(sys, "argv", [name, "--help"])
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
        assert summary(name).split()[0] in capsys.readouterr().out


def test_the_list_gives_each_with_its_page():
    assert benchmarks().stdout.strip() == listing()
    assert "mass_fits (docs/validation.md)\n    How often the errors" in listing()


def test_a_benchmark_gets_its_arguments():
    done = benchmarks("drift", "--samples", "4")
    assert done.returncode == 0 and "| none; 20 rows, τ = 6 | 4 |" in done.stdout


def test_an_unknown_name_is_refused():
    done = benchmarks("sped")
    assert done.returncode == 2 and "No benchmark is called sped" in done.stderr
