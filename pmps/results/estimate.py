"""One number, such as an energy."""

from collections.abc import Iterator
from dataclasses import dataclass

from pmps.io.tables import Table
from pmps.results.base import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Result):
    """The value of what `parameters["command"]` names."""

    kind = "estimate"

    value: float

    def _report(self, charge: int) -> Iterator[str | Table]:
        yield Table((), [(self.parameters["command"], f"{self.value:.12f}")])
