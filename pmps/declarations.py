"""An argument is declared once, as a dataclass's field that is annotated with an `Argument`.

Its check, its entry in the docstring and its flag on the command line all come from that.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import MISSING, dataclass, fields
from fractions import Fraction
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from pmps.arguments import fraction
from pmps.flag_values import RANGES, fraction_range
from pmps.naming import named

Check = Callable[[str, Any], Any]
"""Takes an argument's name for messages and its value, and gives the plain value."""

Declaring = TypeVar("Declaring", bound=type)

_FIRST_SECTION = re.compile(r"^\w+\n-+$", re.MULTILINE)


@dataclass(frozen=True)
class Argument:
    """In the `help`, other arguments stand in backticks.

    It has a flag if it has a `placeholder` for that flag's value, which is empty for a switch.
    `parse` reads that value's text, and `aliases` are the flag's other names. A flag that
    `repeats` gives a list, and `--help` shows the `common` ones first.
    """

    help: str
    check: Check = lambda _, value: value
    placeholder: str | None = None
    parse: Callable[[str], Any] = str
    aliases: tuple[str, ...] = ()
    repeats: bool = False
    common: bool = False


class Default(float):
    """A default that can be told from the same number given by a user."""


class Declared(NamedTuple):
    """An argument with its field. `default` is `MISSING` if it has no plain one."""

    name: str
    annotation: Any
    default: Any
    argument: Argument

    @property
    def is_required(self) -> bool:
        """Whether it has no plain default."""
        return self.default is MISSING

    @property
    def parse_range(self) -> Callable[[str], Any] | None:
        """What reads its flag in a scan. It is None unless the argument is one number."""
        if self.argument.check is fraction or Fraction in get_args(self.annotation):
            return fraction_range
        return RANGES.get(self.argument.parse)


def declared(holder: Any) -> Iterator[Declared]:
    """The arguments of a dataclass, or of one of its objects."""
    for field in fields(holder):
        if get_origin(field.type) is Annotated:
            annotation, argument = get_args(field.type)
            yield Declared(field.name, annotation, field.default, argument)


def normalise(frozen: Any) -> None:
    """Replace the arguments by their checked values. None passes where it is the default."""
    for name, _, default, argument in declared(frozen):
        value = getattr(frozen, name)
        if not (value is default and (value is None or isinstance(value, Default))):
            object.__setattr__(frozen, name, argument.check(named(name), value))


def given(holder: Any) -> set[str]:
    """The optional arguments that aren't at their defaults."""
    return {
        name
        for name, _, default, _ in declared(holder)
        if default is not MISSING
        and (value := getattr(holder, name)) is not default
        and (isinstance(default, Default) or value != default)
    }


def documented(holder: Declaring) -> Declaring:
    """The dataclass, with its arguments in its docstring, and with a readable signature."""
    signature, own = inspect.signature(holder), {own.name: own for own in declared(holder)}
    parameters = [
        p.replace(annotation=own[p.name].annotation) for p in signature.parameters.values()
    ]
    lines = ["Parameters", "----------"]
    for parameter in parameters:
        lines.append(f"{parameter.name} : {_type_and_default(own[parameter.name])}")
        lines += ("    " + line for line in textwrap.wrap(own[parameter.name].argument.help, 84))
    text = inspect.cleandoc(holder.__doc__ or "") + "\n\n"
    place = found.start() if (found := _FIRST_SECTION.search(text)) else len(text)
    holder.__doc__ = (text[:place] + "\n".join(lines) + "\n\n" + text[place:]).rstrip()
    holder.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return holder


def _type_and_default(own: Declared) -> str:
    kinds = re.sub(r"\b(\w+\.)+", "", inspect.formatannotation(own.annotation))
    kinds = kinds.removesuffix(" | None").replace(" | ", " or ")
    if own.default is MISSING:
        return kinds
    return f"{kinds}, " + ("optional" if own.default in (None, ()) else f"default {own.default!r}")
