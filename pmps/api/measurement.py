"""What a command must say of itself, so that pipeline.py can carry it out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple

from pmps.api.model import Model
from pmps.measure.truncation import CUTOFF_POWER, Truncation
from pmps.results.base import SomeResult
from pmps.run import Run
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments


class Headline(NamedTuple):
    """The number by whose error a result is judged. An error above `noticeable` gets a warning.

    The error goes with the `cutoff_power` of the weight that a cutoff loses.
    """

    name: str
    error: float
    noticeable: float
    cutoff_power: float = CUTOFF_POWER


@dataclass(frozen=True)
class Goal(ABC, Generic[SomeResult]):
    """What a call is after, at any P_max. Its fields are the call's arguments, as plain values."""

    command: ClassVar[str]

    @property
    def takes_cutoff(self) -> bool:
        """Whether pmps may offer a cutoff, or choose one."""
        return True

    def parameters(self, model: Model) -> dict[str, Any]:
        """What the result records of the arguments. Any that don't suit the model are refused."""
        return {}

    def plan(self, model: Model, plan: Plan) -> Plan:
        """The plan of the solve alone, with what this measurement adds to it."""
        return plan

    @abstractmethod
    def headline(self, result: SomeResult) -> Headline | None:
        """None if the result has no error to converge."""


@dataclass(frozen=True)
class Measurement(Goal[SomeResult]):
    """One that is read from the environments of a state without pinned quasiholes."""

    def without_solving(self, run: Run, model: Model) -> SomeResult | None:
        """The result, if there is a better way to it than through the environments."""
        return None

    def adapt(self, model: Model) -> Model:
        """The model whose environments it is measured on."""
        return model

    @abstractmethod
    def measure(self, model: Model, environments: Environments) -> tuple[SomeResult, Truncation]:
        """The result with its errors, and the truncation from which they follow."""

    def check_auto(self) -> None:
        """Refuse to raise P_max until the headline's error is small, if there is none."""
