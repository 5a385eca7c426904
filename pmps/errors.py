"""The errors that pmps raises on purpose. Each message names the cause and the cure."""


class PmpsError(Exception):
    """Base of all errors of pmps."""

    exit_code = 1


class InputError(PmpsError, ValueError):
    """The request cannot be carried out as given."""

    exit_code = 2


class TooLargeError(InputError):
    """The request would not fit in memory, or would take too long."""


class TooFewStatesError(InputError):
    """The request needs bond states that only a higher P_max has."""


class ComputationError(PmpsError):
    """A computation failed, or failed one of its own checks."""


class ConvergenceError(ComputationError):
    """An eigensolver did not converge."""


class Interrupted(PmpsError):
    """A signal stopped the run; what it had is in its checkpoint."""

    # EX_TEMPFAIL: job scripts tell "run me again" from success and from failure by it.
    exit_code = 75
