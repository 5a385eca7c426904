"""What a command says of itself, so that the pipeline can carry it out.

A command is a frozen dataclass, whose fields are its declared arguments. Most are a `Measurement`,
which reads one state, or a `Series` of those.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Generic

import numpy as np

from pmps.api.combinations import check_combination, features_of
from pmps.api.resolve import model_of
from pmps.api.system import System
from pmps.arguments import instance_of, real_number, switch
from pmps.declarations import Argument, Default, given, normalise
from pmps.flag_values import real
from pmps.measure.other_errors import NOTICEABLE_ERROR
from pmps.measure.truncation import CUTOFF_POWER, Truncation
from pmps.methods.base import Ket
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.verdict import Headline
from pmps.results.base import Result, SomeResult, judged_values
from pmps.results.estimate import Estimate
from pmps.run import Run

DEFAULT_TOLERANCE = Default(1e-6)

# Rounding allows no less.
check_tolerance = partial(real_number, lowest=1e-10)

Subject = Annotated[
    System, Argument("The state and its surface.", partial(instance_of, kind=System))
]
Tolerance = Annotated[
    float,
    Argument(
        'With `p_max` "auto", P_max rises until the result\'s error is below this. On the infinite '
        "cylinder, a tolerance without a `p_max` means that too.",
        check_tolerance,
        "ERROR",
        real,
    ),
]
WithError = Annotated[
    bool,
    Argument("Return an `Estimate`, which also has the error, the parameters and `save`.", switch),
]


@dataclass(frozen=True)
class Command(ABC, Generic[SomeResult]):
    """`name` is the one in results, and in api/combinations.py. `gives` is its result's class.

    The argument `subject` is the system whose options it runs with.
    """

    name: ClassVar[str]
    gives: ClassVar[type[Result]]
    subject: ClassVar[str] = "system"

    def __post_init__(self) -> None:
        normalise(self)

    def systems(self) -> list[System]:
        """Those that it is about, as it understands them; first the one that gives its model."""
        return [getattr(self, self.subject)]

    def features(self, system: System) -> set[str]:
        """Those of the request, for one of its systems."""
        return {self.name, *given(self), *features_of(system)}

    def model(self) -> Model:
        """That of its first system."""
        return model_of(self.systems()[0])

    def notes(self, *features: str) -> list[str]:
        """Those on what has no effect, with these further features. It refuses what can't work."""
        return [
            note
            for system in self.systems()
            for note in check_combination(self.name, {*self.features(system), *features})
        ]

    def parameters(self, model: Model) -> dict[str, Any]:
        """What the result records of the arguments. Any that don't suit the model are refused."""
        return {}

    def identity(self, model: Model) -> dict[str, Any] | None:
        """What its checkpoint must agree on; None if it keeps none."""
        return model.identity()

    @property
    def result_kind(self) -> type[Result]:
        """The class of its result, which tells the files that it can be saved in."""
        return self.gives

    def check_files(self) -> None:
        """Refuse, before the work, a file of its own that it couldn't write. On rank 0."""

    def answer(self, run: Run, model: Model) -> SomeResult:
        """The result of a command that is neither a measurement nor a series."""
        raise NotImplementedError

    def returned(self, result: SomeResult) -> Any:
        """What the public function gives."""
        if isinstance(result, Bare):
            return result.value
        if isinstance(result, Estimate) and not getattr(self, "with_error", True):
            return result.value if result.imag is None else complex(result)
        return result


@dataclass(frozen=True)
class Measurement(Command[SomeResult]):
    """It says what it `needs`, and then reads that from a ket, whichever method has prepared it.

    If it `has_rungs`, the pipeline measures again at lower truncations, and so finds the errors. A
    finer cutoff is chosen as if those went with the `cutoff_power` of the weight that it loses.
    """

    cutoff_power: ClassVar[float] = CUTOFF_POWER
    has_rungs: ClassVar[bool] = True

    def __post_init__(self) -> None:
        """On the infinite cylinder, a tolerance without a P_max asks for "auto"."""
        super().__post_init__()
        systems = {name: own for name, own in vars(self).items() if isinstance(own, System)}
        is_open = all(
            own.p_max is None and "infinite" in features_of(own) for own in systems.values()
        )
        if is_open and "tolerance" in given(self):
            for name, own in systems.items():
                object.__setattr__(self, name, replace(own, p_max="auto"))

    @abstractmethod
    def needs(self, model: Model) -> Needs:
        """What `measure` will ask of its ket."""

    @abstractmethod
    def measure(self, ket: Ket) -> tuple[SomeResult, Truncation | None]:
        """The result, with any errors that aren't from the truncation, and that. Collective."""

    def headline(self, result: SomeResult) -> Headline | None:
        """The error by which the result is judged, if it has one. By default, the largest."""
        if not (errors := [getattr(result, name) for name in judged_values(result)]):
            return None
        worst = None if any(own is None for own in errors) else max(map(np.max, errors))
        return Headline(f"the {self.name}", worst, NOTICEABLE_ERROR)

    def finished_errors(self, ket: Ket) -> tuple[str, ...]:
        """The fields of those that `measure` gives whole, by a rule that does better than rungs."""
        return ()

    @property
    def allowed_error(self) -> float:
        """That to which a P_max of "auto" converges."""
        return float(getattr(self, "tolerance", DEFAULT_TOLERANCE))

    @property
    def may_choose_cutoff(self) -> bool:
        """Whether its own arguments let pmps offer a cutoff, or choose one."""
        return True


@dataclass(frozen=True)
class OfSystem(Measurement[SomeResult]):
    """The usual measurement, whose first argument is its system."""

    system: Subject = field(repr=False)


@dataclass(frozen=True)
class Converging(OfSystem[SomeResult]):
    """The same, with a `headline` that P_max can be raised for."""

    _: KW_ONLY
    tolerance: Tolerance = DEFAULT_TOLERANCE


Point = tuple[Measurement[Any], Model]


@dataclass(frozen=True)
class Series(Command[SomeResult]):
    """Measurements on several models, which are summed up as one result.

    If it has an argument `on_point`, that function gets the summary after each point.
    """

    @abstractmethod
    def points(self, model: Model) -> list[Point]:
        """In order; the dearest of each sector or droplet comes first or last."""

    @abstractmethod
    def summary(self, model: Model, results: list[Any], finished: bool) -> SomeResult:
        """That of the points so far."""

    def identity(self, model: Model) -> dict[str, Any] | None:
        return self.parameters(model)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bare(Result):
    """Carries down the pipeline a value that users get as it is."""

    kind = "bare"

    value: Any
