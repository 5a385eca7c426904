"""Single coefficients of a Jack polynomial, which pin down the edge state of an excited root.

With g = 1/α and E(μ) = Σ_i μ_i (μ_i − 1 − 2g·i) for descending μ, the eigenvalue equation reads
(E(root) − E(μ)) c_μ = 2g Σ (ν_i − ν_j) c_ν, over the ν from which one pair squeezes to μ. At
negative α both sides can vanish, so each c_μ is expanded in powers of a small shift of g.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate

Partition = tuple[int, ...]


class Jack:
    """The Jack polynomial of a root, given by its particles' orbitals, with coefficient 1 there."""

    def __init__(self, root: Sequence[int], alpha: Fraction) -> None:
        self._root, self._g = tuple(sorted(root, reverse=True)), 1 / alpha
        self._bounds = list(accumulate(self._root))
        self._known: dict[tuple[Partition, int], Fraction] = {}

    def coefficient(self, positions: Sequence[int]) -> Fraction:
        """The coefficient of the monomial with these exponents."""
        wanted = tuple(sorted(positions, reverse=True)), 0
        if min(self._slack(wanted[0])) < 0:
            return Fraction(0)
        # The chain of squeezings can be longer than Python's stack, so it has its own.
        pending = [wanted]
        while pending:
            if pending[-1] in self._known:
                pending.pop()
                continue
            constant, terms = self._equation(*pending[-1])
            missing = [key for _, key in terms if key not in self._known]
            if missing:
                pending += missing
            else:
                value = sum((factor * self._known[key] for factor, key in terms), constant)
                self._known[pending.pop()] = value
        return self._known[wanted]

    def _slack(self, partition: Partition) -> list[int]:
        return [bound - total for bound, total in zip(self._bounds, accumulate(partition))]

    def _unsqueezed(self, partition: Partition) -> Iterator[tuple[int, Partition]]:
        """Each ν that the root dominates, with its weight ν_i − ν_j."""
        slack = self._slack(partition)
        for i, high in enumerate(partition):
            reach = slack[i]
            for j in range(i + 1, len(partition)):
                reach = min(reach, slack[j - 1])
                if not reach:
                    break
                for step in range(1, reach + 1):
                    moved = list(partition)
                    moved[i], moved[j] = high + step, partition[j] - step
                    ordered = tuple(sorted(moved, reverse=True))
                    if min(self._slack(ordered)) >= 0:
                        yield moved[i] - moved[j], ordered

    def _equation(
        self, partition: Partition, order: int
    ) -> tuple[Fraction, list[tuple[Fraction, tuple[Partition, int]]]]:
        """One order of c_μ, as a constant plus multiples of other coefficients."""
        if partition == self._root:
            return Fraction(order == 0), []
        pairs = list(enumerate(zip(self._root, partition)))
        slope = Fraction(-2 * sum(i * (a - b) for i, (a, b) in pairs))
        gap = sum(a * a - b * b for _, (a, b) in pairs) + self._g * slope
        power, divisor = (order, gap) if gap else (order + 1, slope)
        terms = [(-slope / gap, (partition, order - 1))] if gap and order else []
        for weight, parent in self._unsqueezed(partition):
            terms.append((2 * self._g * weight / divisor, (parent, power)))
            if power:
                terms.append((2 * weight / divisor, (parent, power - 1)))
        return Fraction(0), terms
