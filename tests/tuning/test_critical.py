"""Which critical mass the tuner uses, and that it says so."""

from dataclasses import replace
from pathlib import Path

import pytest

from lattice_mpi import InputError, tune
from lattice_mpi.report.text import describe_tuning
from lattice_mpi.statistics.estimates import Estimate
from lattice_mpi.theory.smearing import Stout
from lattice_mpi.theory.species import Species
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory
from lattice_mpi.tuning.model.critical import choose_critical_mass
from tests.tuning.made_up import World

PAPERS = Theory(beta=2.2, fermions=(Species(-0.72, mu=(0.3,)),))


@pytest.mark.parametrize(
    "theory",
    [
        replace(PAPERS, terms=(("FR", (("c1", -0.08),)),)),
        replace(PAPERS, c1=-1 / 12),
        replace(PAPERS, group="SU3"),
        replace(PAPERS, fermions=PAPERS.fermions * 2),
        PAPERS.with_species(csw=1.0),
        PAPERS.with_species(flavours=3),
        PAPERS.with_species(stout=Stout(0.1)),
    ],
)
def test_the_papers_value_is_for_the_papers_theory_alone(theory):
    assert choose_critical_mass(PAPERS, None, -0.72).known == -0.7676
    other = choose_critical_mass(theory, None, -0.8)
    assert (other.known, other.source) == (None, "assumed")


def test_an_assumed_one_is_never_shown_as_known(tmp_path):
    scan = World().scan(tmp_path / "scan.csv", rows=50)
    scan.write_text(scan.read_text().replace(",2.2,", ",2.3,"))
    result = tune(scan, cost="mvm")
    assert (result["critical_mass"], result["critical_mass_source"]) == (None, "assumed")
    assert "not known" not in describe_tuning(result)  # it hardly matters at the mass that ran
    lighter = tune(scan, cost="mvm", mass=-0.73)
    assert "warning: the critical mass is not known" in describe_tuning(lighter)
    given = tune(scan, cost="mvm", mass=-0.73, critical_mass=-0.76)
    assert (given["critical_mass"], given["critical_mass_source"]) == (-0.76, "given")
    assert "not known" not in describe_tuning(given)


def test_runs_at_two_masses_overrule_the_paper_but_not_the_user():
    def run(mass):
        pcac = (Estimate(1.5 * (mass + 0.78), 1e-3),)
        return Chain(
            "", PAPERS.with_species(mass=mass), None, {}, pcac=pcac, source=Path(f"{mass}")
        )

    runs = [run(-0.70), run(-0.74)]
    found = choose_critical_mass(PAPERS, None, -0.77, runs)
    assert (found.source, found.known) == ("measured", pytest.approx(-0.78))
    assert choose_critical_mass(PAPERS, None, -0.74, runs[:1]).source == "paper"
    assert choose_critical_mass(PAPERS, -0.8, -0.74, runs).known == -0.8
    with pytest.raises(InputError, match="not above the critical mass of these runs"):
        choose_critical_mass(PAPERS, None, -0.79, runs)
