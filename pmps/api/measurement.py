"""What a command must say of itself, so that pipeline.py can carry it out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic

from pmps.api.model import Model
from pmps.results.base import SomeResult
from pmps.run import Run
from pmps.transfer.cost import Plan
from pmps.transfer.environments import Environments


@dataclass(frozen=True)
class Measurement(ABC, Generic[SomeResult]):
    """Its fields are the call's own arguments, as plain values. It serves at any P_max."""

    command: ClassVar[str]

    def parameters(self, model: Model) -> dict[str, Any]:
        """What the result records of the arguments. Any that don't suit the model are refused."""
        return {}

    def plan(self, model: Model, plan: Plan) -> Plan:
        """The plan of the solve alone, with what this measurement adds to it."""
        return plan

    def without_solving(self, run: Run, model: Model) -> SomeResult | None:
        """The result, if there is a better way to it than through the environments."""
        return None

    def adapt(self, model: Model) -> Model:
        """The model whose environments it is measured on."""
        return model

    @abstractmethod
    def measure(self, model: Model, environments: Environments) -> SomeResult:
        """The result's own fields and warnings."""
