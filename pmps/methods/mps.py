"""Which MPS a model has."""

from dataclasses import replace

from pmps.methods.base import Method
from pmps.methods.cutoff import CompressedDroplet, CompressedFixedPoints
from pmps.methods.droplet import DropletSweeps
from pmps.methods.infinite import FixedPoints
from pmps.methods.model import Model
from pmps.methods.needs import Needs
from pmps.methods.quasiholes import QuasiholeSweeps


def mps_method(model: Model, needs: Needs) -> Method:
    """That of any surface but the torus."""
    model, needs = _with_one_kind_of_bonds(model, needs)
    if any(own.pins for own in (model, *needs.partners.values())):
        return QuasiholeSweeps(model, needs)
    if model.finite:
        return (CompressedDroplet if model.cutoff else DropletSweeps)(model, needs)
    return (CompressedFixedPoints if model.cutoff else FixedPoints)(model, needs)


def _with_one_kind_of_bonds(model: Model, needs: Needs) -> tuple[Model, Needs]:
    """A compressed state meets only another, so one without a cutoff takes that one's."""
    cutoffs = [own.cutoff for own in (model, *needs.partners.values()) if own.cutoff]
    if not cutoffs:
        return model, needs
    partners = {k: own.with_cutoff(own.cutoff or min(cutoffs)) for k, own in needs.partners.items()}
    return model.with_cutoff(model.cutoff or min(cutoffs)), replace(needs, partners=partners)
