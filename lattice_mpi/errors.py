"""The failures that a user is told about in one message, with no traceback.

Contract: on several ranks, every rank raises the same error. A failure that one rank may meet
alone goes through `parallel.collective` first.
"""


class LatticeError(Exception):
    """A job failed; the message names the cause and, where there is one, the cure."""

    exit_status = 1


class InputError(LatticeError):
    """A setting, an argument or an input file is at fault."""

    exit_status = 2


class SolverError(LatticeError):
    """A linear solve did not reach its tolerance."""


class Stopped(LatticeError):
    """The job stopped cleanly, and the same command resumes it."""

    exit_status = 75
