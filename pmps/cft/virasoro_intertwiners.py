"""Quasihole fields of the minimal models: one Ward recursion for each pair of primaries."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from pmps.arrays import Floats
from pmps.cft.characters import su2_fuses
from pmps.cft.intertwiners import FieldOf, Intertwiners, PsiOf
from pmps.cft.virasoro import Kac, MinimalModel, Primary, VirasoroFamily
from pmps.cft.ward import Ward
from pmps.parallel.ranks import Ranks
from pmps.parallel.waves import run_wave


def _primaries(field: FieldOf) -> list[Primary]:
    assert isinstance(field.family, VirasoroFamily)
    return list(field.family.primaries[field.position])


class VirasoroIntertwiners(Intertwiners):
    """A quasihole's field is the lowest primary of its `FieldOf`."""

    def __init__(self, model: MinimalModel) -> None:
        self._model, self._module = model, cache(model.module)

    def _allowed(self, first: Kac, second: Kac, result: Kac) -> bool:
        """Each half of a Kac label fuses like SU(2), and (n|m) is also (p′−n|p−m)."""
        p, pp = self._model.p, self._model.pp
        return any(
            su2_fuses(pp - 2, first[0] - 1, second[0] - 1, n - 1)
            and su2_fuses(p - 2, first[1] - 1, second[1] - 1, m - 1)
            for n, m in (result, (pp - result[0], p - result[1]))
        )

    def fuses(self, ket: FieldOf, quasihole: FieldOf, bra: FieldOf) -> bool:
        own = _primaries(quasihole)[0].kac
        pairs = product(_primaries(ket), _primaries(bra))
        return any(self._allowed(old.kac, own, new.kac) for old, new in pairs)

    def candidates(
        self,
        ket: FieldOf,
        quasihole: FieldOf,
        bra: FieldOf,
        level: int,
        psi_of: PsiOf,
        world: Ranks,
    ) -> Callable[[], list[Floats]]:
        assert isinstance(ket.family, VirasoroFamily) and isinstance(bra.family, VirasoroFamily)
        shape = [sum(side.family.dimensions(side.position, level)) for side in (bra, ket)]
        kets = zip(_primaries(ket), ket.family.places(ket.position, level))
        bras = zip(_primaries(bra), bra.family.places(bra.position, level))
        found: list[Floats] = []
        for (old, columns), (new, rows) in product(kets, bras):
            if self._allowed(old.kac, _primaries(quasihole)[0].kac, new.kac):
                modules = self._module(new.kac, level, world), self._module(old.kac, level, world)
                found.append(np.zeros(shape))
                ward = Ward(*modules, quasihole.weight, found[-1], rows, columns)
                for n in range(level + 1):
                    run_wave(world, ward.side_jobs(n))
                    run_wave(world, ward.closing_jobs(n))
        return lambda: found
