"""Rules for the whole suite: quick and repeatable property tests, and no silent skips."""

import gc
import os
import sys

import pytest
from hypothesis import HealthCheck, settings

from lattice_mpi.parallel.environment import hold_blas_to_one_thread

hold_blas_to_one_thread()
# Tests run side by side, on more ranks than there are cores, so a rank that waits gives way.
os.environ.update(
    MPIR_CVAR_CH4_PROGRESS_THROTTLE="1",
    MPIR_CVAR_ENABLE_HEAVY_YIELD="1",  # MPICH then sleeps between polls
    OMPI_MCA_mpi_yield_when_idle="1",
    OMP_WAIT_POLICY="passive",  # and so does a thread
)
# Tests start Python hundreds of times, and without bytecode each start compiles the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


@pytest.fixture
def without_drawing(monkeypatch):
    """A report's figures are made but not drawn, which takes longer than tuning 4⁴."""
    monkeypatch.setattr("lattice_mpi.report.html.figure", lambda plot: "")


def pytest_collection_finish():
    gc.freeze()  # so that no collection of garbage walks through all the modules and tests


def _fail_if_skipped_in_ci(report):
    from tests.support import NO_THIRD_PARTY_FILES  # imports numpy, so not before BLAS is held

    if os.environ.get("CI") and report.skipped and not hasattr(report, "wasxfail"):
        reason = report.longrepr[-1]
        if not reason.endswith(NO_THIRD_PARTY_FILES):
            report.outcome = "failed"
            report.longrepr = f"CI must run every test. {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))
