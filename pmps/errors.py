"""The errors that pmps raises on purpose. Each message names the cause and the cure."""


class PmpsError(Exception):
    """The base of all errors that pmps raises. Each message names the cause and the cure.

    Examples
    --------
    >>> issubclass(pmps.InputError, pmps.PmpsError)
    True
    """

    exit_code = 1


class InputError(PmpsError, ValueError):
    """An argument or a file that pmps can't use. The command line exits with 2.

    Examples
    --------
    >>> pmps.System("laughlin", particles=0)
    Traceback (most recent call last):
    pmps.errors.InputError: particles must be a whole number of at least 1, not 0
    """

    exit_code = 2


class TooLargeError(InputError):
    """A request that would need too much memory or time. It is an `InputError`, raised before the
    work.

    Examples
    --------
    >>> try:
    ...     pmps.oes(pmps.System("moore-read", perimeter=25, p_max=100))
    ... except pmps.TooLargeError as error:
    ...     print("the largest P_max that fits" in str(error))
    True
    """


class TooFewStatesError(InputError):
    """The request needs bond states that only a higher P_max has."""


class ComputationError(PmpsError):
    """A computation, or the writing of a file, has failed. The command line exits with 1.

    Examples
    --------
    >>> issubclass(pmps.ComputationError, pmps.PmpsError)
    True
    """


class ConvergenceError(ComputationError):
    """An eigensolver hasn't converged, so there is no result.

    Examples
    --------
    >>> issubclass(pmps.ConvergenceError, pmps.ComputationError)
    True
    """


class Interrupted(PmpsError):
    """A signal has stopped the run, after it wrote its checkpoint. The command line exits with 75.

    The same call, with the same checkpoint, goes on from there.

    Examples
    --------
    >>> issubclass(pmps.Interrupted, pmps.PmpsError)
    True
    """

    # EX_TEMPFAIL: job scripts tell "run me again" from success and from failure by it.
    exit_code = 75
