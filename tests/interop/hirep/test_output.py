import re

import numpy as np
import pytest

from lattice_mpi import InputError
from lattice_mpi.hmc.schemes import MINIMUM_NORM_ALPHA
from lattice_mpi.interop.hirep.output import hirep_blocks
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from tests.interop.hirep.test_input import HEAD, imported

LIGHT = {"mass": -0.6, "mu": [0.1, 0.4]}
TWISTED = {"hasenbusch": "twisted"}


def settings_of(fermions, **keys):
    tables = {"lattice.extents": [8, 4, 6, 10], "action.beta": 2.2, "fermions": fermions}
    steps = {
        "integrator.steps": [5, 2] if fermions else [5],
        "integrator.alpha": MINIMUM_NORM_ALPHA,
    }
    return from_dict(tables | steps | {key.replace("__", "."): x for key, x in keys.items()})


@pytest.mark.parametrize(
    "settings",
    [
        settings_of([], action__gauge="iwasaki", lattice__group="SO5"),
        settings_of([LIGHT | {"flavours": 5}, {"mass": 0.1, "flavours": 1}], lattice__group="Sp4"),
        settings_of([{"mass": -1, "representation": "adjoint", "flavours": 1.5}]),
        settings_of([LIGHT | TWISTED | {"csw": 1.2}], action__gauge="symanzik"),
        settings_of([LIGHT | TWISTED | {"csw": 1.2, "clover": "exponential"}]),
        settings_of([LIGHT | TWISTED | {"twisted_mass": 0.01}], action__time_boundary="periodic"),
        settings_of([LIGHT | {"stout": {"rho": 0.15}}], action__even_odd=False),
    ],
    ids=["iwasaki", "rhmc", "half", "clover", "exponential", "twisted", "stout"],
)
def test_what_is_written_imports_as_it_was(tmp_path, settings):
    stout = {"smearing": "input"} if any(x.stout for x in settings.fermions) else {}
    again, _ = imported(tmp_path, HEAD + hirep_blocks(settings), **stout)
    assert (again.action, again.integrator) == (settings.action, settings.integrator)
    assert again.lattice.group == settings.lattice.group


MAIN, SPN = "claudiopica/HiRep, branch HiRep-CUDA", "sa2c/HiRep, branch spn"
EXPONENTIAL = {"csw": 1.0, "clover": "exponential"}


@pytest.mark.parametrize(
    ("group", "name", "more", "macros", "source"),
    [
        ("SU3", "symmetric", {}, "GAUGE_SUN, REPR_SYMMETRIC", MAIN),
        ("SU3", "adjoint", {}, "GAUGE_SUN, REPR_ADJOINT", MAIN),
        ("SU3", "fundamental", EXPONENTIAL, "GAUGE_SUN, REPR_FUNDAMENTAL", MAIN),
        ("SU4", "fundamental", EXPONENTIAL, "GAUGE_SUN, REPR_FUNDAMENTAL", SPN),
        ("Sp4", "symmetric", {}, "GAUGE_SPN, REPR_ADJOINT", SPN),
        ("Sp4", "adjoint", {}, "GAUGE_SPN, REPR_ADJOINT", SPN),
        ("Sp4", "antisymmetric", EXPONENTIAL, "GAUGE_SPN, REPR_ANTISYMMETRIC", SPN),
        ("SO5", "adjoint", {}, "GAUGE_SON, REPR_ANTISYMMETRIC", MAIN),
        ("SO5", "symmetric", {}, "GAUGE_SON, REPR_SYMMETRIC", MAIN),
    ],
)
def test_the_build_has_hireps_names_and_imports_as_the_same_theory(
    tmp_path, group, name, more, macros, source
):
    species = {"mass": -0.6, "representation": name} | more
    text = hirep_blocks(settings_of([species], lattice__group=group))
    assert f"NG = {group[-1]}, {macros}," in text and source in text
    assert ("does not link for SO(N)" in text) == group.startswith("SO")
    again, _ = imported(tmp_path, HEAD + text)
    ours = Representation(Group.named(group), name)
    theirs = Representation(Group.named(again.lattice.group), again.action.representation)
    assert np.array_equal(theirs.generators, ours.generators)


@pytest.mark.parametrize(
    ("group", "species"),
    [
        ("Sp4", {"csw": 1.0}),
        ("Sp4", {"csw": 1.0, "representation": "symmetric"}),
        ("SU2", EXPONENTIAL | {"representation": "adjoint"}),
    ],
)
def test_a_clover_term_that_does_not_work_in_hirep_is_refused(group, species):
    with pytest.raises(InputError, match=r"no working .*clover term"):
        hirep_blocks(settings_of([{"mass": 0} | species], lattice__group=group))


@pytest.mark.parametrize(("history", "loosest"), [(10, 1e-17), (0, 1e-14)])
def test_with_past_solutions_hirep_solves_as_tightly_as_we_do(history, loosest):
    text = hirep_blocks(settings_of([LIGHT], solver__history=history, lattice__extents=[32] * 4))
    precisions = [float(x) for x in re.findall(r"force_prec = (\S+)", text)]
    assert len(precisions) == 3 and loosest / 1e4 < max(precisions) <= loosest
    assert text.count("mt_prec = 1e-22") == 3 and text.count(f"mre_past = {history}") == 3


@pytest.mark.parametrize(
    ("fermions", "keys", "warns"),
    [
        ([LIGHT], {}, True),
        ([LIGHT], {"action__time_boundary": "periodic"}, False),
        ([LIGHT], {"lattice__group": "SU2"}, False),
        ([LIGHT | {"representation": "adjoint"}], {}, False),
        ([], {}, False),
    ],
)
def test_a_build_that_spoils_the_fields_it_reads_is_warned_of(fermions, keys, warns):
    text = hirep_blocks(settings_of(fermions, **{"lattice__group": "SU3"} | keys))
    assert ("spoils one time slice" in text) == warns


@pytest.mark.parametrize(
    ("fermions", "message"),
    [
        ([LIGHT, {"mass": 0, "representation": "adjoint"}], "one representation"),
        ([LIGHT | {"csw": 1.0}], "as if there were no clover term"),
        ([{"mass": 0, "stout": {"rho": 0.1, "steps": 2}}], "one step of stout"),
    ],
)
def test_what_hirep_cannot_sample_is_refused(fermions, message):
    with pytest.raises(InputError, match=message):
        hirep_blocks(settings_of(fermions))
