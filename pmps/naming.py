"""How messages name an argument: `p_max` in Python, and `--pmax` on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)

# All other flags are their argument's name, with hyphens.
_FLAGS = {
    "p_max": "--pmax",
    "p_maxes": "--pmax",
    "perimeters": "--perimeter",
    "memory_bytes": "--memory",
    "slepc_options": "-eps_… options",
    "quasiholes": "--quasihole",
    "separations": "--separation",
    "state": "STATE",
    "scanned": "the scan's command",
}


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within the block, messages speak of flags."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def on_command_line() -> bool:
    """Whether that is where the request came from."""
    return _on_command_line.get()


def either(in_python: str, in_a_shell: str) -> str:
    """The words that suit the caller."""
    return in_a_shell if on_command_line() else in_python


def flag_of(argument: str) -> str:
    """An argument's name on the command line."""
    return _FLAGS.get(argument, "--" + argument.replace("_", "-"))


def named(argument: str, value: object = None) -> str:
    """An argument as the caller writes it, with a value if one is given."""
    flag = flag_of(argument)
    if value is None:
        return either(argument, flag)
    return either(f"{argument}={value!r}", flag if value is True else f"{flag} {value}")
