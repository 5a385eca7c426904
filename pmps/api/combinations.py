"""What combines. Refusals and notes come from this one table, and so do `--help` and the manual.

A request has *features*: the names of the arguments that it gives, "auto" if that is its P_max, and
its kind of surface. That is "infinite", or else "finite" and one of "droplet" and "torus".
A droplet on the sphere, the disk or the annulus is also "round", and one without a P_max or a
cutoff is "untuned". It may be on the "sphere", ask
for "scipy", or come from the "command_line". Whatever no rule meets, works.
"""

import re
from collections.abc import Iterable, Iterator, Set
from itertools import product
from typing import NamedTuple

from pmps.api.system import System
from pmps.declarations import given
from pmps.errors import InputError
from pmps.naming import either, named, on_command_line

_SURFACES = ({"infinite"}, {"finite", "droplet", "sphere"}, {"finite", "torus"})
_ONLY_FINITE = ("particles", "geometry")


class Rule(NamedTuple):
    """It meets a request that has all the features `when`, and none of those `unless`.

    A command's name counts as a feature, and "a|b" means either. In the `text`, {name} and
    {name:value} stand for arguments. The request is refused, or if `noted` goes on with a warning.
    """

    when: str
    text: str
    unless: str = ""
    noted: bool = False

    def meets(self, features: Set[str]) -> bool:
        """Whether it does."""
        has_all = all(features & set(choices.split("|")) for choices in self.when.split())
        return has_all and not features & set(self.unless.split())

    def message(self, command: str) -> str:
        """The text, in the caller's words."""
        list_all = either("call pmps.amplitudes", "drop --configuration")
        text = self.text.replace("{command}", command).replace("{all_amplitudes}", list_all)
        return re.sub(r"\{(\w+)(?::(\w+))?\}", lambda found: named(*found.groups()), text)


RULES = (
    # Surfaces
    Rule(
        "transfer|operators|topology finite",
        "{command} is for the infinite cylinder, since only its state repeats along an axis; drop "
        "{particles} and {geometry}",
    ),
    Rule(
        "braid finite",
        "{command} is for the infinite cylinder, where no edge or curvature adds to the phase; "
        "drop {particles} and {geometry}",
    ),
    Rule(
        "amplitudes|amplitude infinite",
        "amplitudes are those of a finite droplet; give {particles} or {root}",
    ),
    Rule(
        "dispersion droplet",
        "{command} needs a uniform state: the infinite cylinder, the torus, or the ground state "
        "on a sphere. Change {geometry}",
        unless="sphere",
    ),
    Rule("canonical_form torus", "a closed chain has no canonical form; take another {geometry}"),
    Rule("angle", "{angle} is for the torus; add {geometry:torus}, or drop it", unless="torus"),
    Rule("flux", "{flux} is for the torus; add {geometry:torus}, or drop it", unless="torus"),
    Rule(
        "aspect_ratio infinite|round",
        "{aspect_ratio} is for the torus, and for a droplet of {particles} on the cylinder; drop "
        "it here",
    ),
    Rule(
        "aspect_ratio perimeter",
        "the particle number fixes the area, so {perimeter} and {aspect_ratio} each give the "
        "other; drop one of them",
    ),
    Rule("sz infinite", "{sz} is for droplets; give {particles}, or drop it"),
    Rule("topology root|sector", "{command} measures every sector; drop {root} and {sector}"),
    # Quasiholes
    Rule("braid quasiholes", "a braid places its own quasiholes; drop {quasiholes}"),
    Rule("torus quasiholes", "no quasiholes can be pinned on the torus; take another {geometry}"),
    Rule(
        "amplitude quasiholes",
        "a state with quasiholes has no root to which one amplitude could refer; {all_amplitudes}",
    ),
    Rule(
        "transfer|operators|topology|dispersion quasiholes",
        "{command} needs a uniform state, and so takes no pinned quasiholes; drop {quasiholes}",
    ),
    Rule(
        "rses|pes|correlations infinite quasiholes",
        "on the infinite cylinder {command} relies on the momentum, which pinned quasiholes don't "
        "conserve; give {particles}, or drop {quasiholes}",
    ),
    Rule(
        "canonical_form quasiholes",
        "a canonical form has a block for each momentum, which pinned quasiholes don't conserve; "
        "drop {quasiholes}",
    ),
    Rule(
        "finite quasiholes root",
        "a droplet with quasiholes is a sum over many roots; drop {root}, and give {particles}",
    ),
    Rule(
        "channel", "{channel} is for quasiholes; add {quasiholes}, or drop it", "quasiholes braid"
    ),
    # Truncation
    Rule(
        "pes infinite cutoff",
        "the particle spectrum draws on states of any orbital weight, so it can't have a cutoff; "
        "drop {cutoff}, and take a P_max a few above the momenta you want",
    ),
    Rule(
        "pes infinite auto",
        "the MPS gives the particle spectrum's low momenta, which have no entropy to converge; "
        "give {p_max} as the highest momentum that you want, plus a few",
    ),
    Rule(
        "canonical_form|operators auto",
        "{p_max:auto} converges a result's error, and this one has none; give a number",
    ),
    Rule(
        "infinite cutoff operator",
        "{operator:assembled} is for a small P_max, and {cutoff} for a large one; drop one of them",
    ),
    Rule(
        "scipy slepc_options",
        "{solver:scipy} runs in one process and takes no -eps_… options; drop it",
    ),
    Rule(
        "command_line overlap checkpoint",
        "a checkpoint speaks for one state, so overlap keeps none; drop {checkpoint}",
    ),
    Rule(
        "command_line checkpoint_every",
        "{checkpoint_every} needs a file to write; add {checkpoint:PATH}",
        unless="checkpoint",
    ),
    Rule("skip_rungs auto", "{p_max:auto} goes by the errors; drop {skip_rungs}, or give a P_max"),
    Rule("skip_rungs topology", "{command} needs its points' errors; drop {skip_rungs}"),
    Rule("skip_rungs scan rses|braid", "this scan's fit needs the errors; drop {skip_rungs}"),
    # Arguments that have no effect
    Rule(
        "info|amplitudes|amplitude|canonical_form|operators skip_rungs",
        "{command} has no rungs, so {skip_rungs} is ignored",
        noted=True,
    ),
    Rule("torus cutoff", "the torus is listed whole, so {cutoff} is ignored", noted=True),
    Rule(
        "amplitudes|amplitude|pes droplet cutoff",
        "{command} draws on states of any orbital weight, so {cutoff} is ignored",
        noted=True,
    ),
    Rule(
        "rses droplet quasiholes cutoff",
        "with quasiholes {command} needs the whole list of amplitudes, so {cutoff} is ignored",
        noted=True,
    ),
    Rule("round perimeter", "this surface has no perimeter, so {perimeter} is ignored", noted=True),
    Rule(
        "tolerance",
        "{tolerance} is for {p_max:auto}, and is ignored without it",
        unless="auto judges_points untuned",
        noted=True,
    ),
    Rule(
        "finite operator|solver|slepc_options",
        "a finite state has no fixed point to solve for, so {operator}, {solver} and "
        "{slepc_options} are ignored",
        noted=True,
    ),
    Rule(
        "info slepc_options|max_hours",
        "{command} runs nothing, so {slepc_options} and {max_hours} are ignored",
        noted=True,
    ),
    Rule(
        "info|overlap checkpoint",
        "{command} keeps no checkpoint, so {checkpoint} is ignored",
        noted=True,
    ),
    Rule(
        "amplitudes|amplitude checkpoint",
        "off the torus {command} keeps no checkpoint, so {checkpoint} is ignored",
        unless="torus",
        noted=True,
    ),
    Rule(
        "checkpoint_every",
        "without a {checkpoint}, {checkpoint_every} is ignored",
        unless="checkpoint",
        noted=True,
    ),
)


def features_of(system: System) -> set[str]:
    """Those that a system gives a request."""
    features = given(system) | given(system.options)
    if system.geometry == "torus":
        features |= {"finite", "torus"}
    elif system.geometry not in (None, "cylinder"):
        features |= {"finite", "droplet", "round"}
    else:
        features |= {"finite", "droplet"} if system.particles else {"infinite"}
    has_perimeter = features & {"perimeter", "aspect_ratio"}
    usual = "sphere" if system.particles and not has_perimeter else "cylinder"
    others = {
        "auto": system.p_max == "auto",
        "untuned": "droplet" in features and system.p_max is None and not system.cutoff,
        "sphere": (system.geometry or usual) == "sphere",
        "scipy": system.options.solver == "scipy",
        "command_line": on_command_line(),
    }
    return features | {name for name, holds in others.items() if holds}


def rules_for(features: Set[str]) -> list[Rule]:
    """Those that meet a request; refusals first."""
    return [rule for rule in RULES if rule.meets(features)]


def check_combination(command: str, features: Set[str]) -> Iterator[str]:
    """Refuse what doesn't combine, and give the notes on what has no effect."""
    for rule in rules_for(features):
        if not rule.noted:
            raise InputError(rule.message(command))
        yield rule.message(command)


def has_effect(argument: str, command_features: Iterable[str]) -> bool:
    """Whether a command honours an argument on any kind of system."""
    surfaces = _SURFACES[1:] if argument in _ONLY_FINITE else _SURFACES
    companions = product((set(), {"quasiholes"}), (set(), {"auto"}), (set(), {"checkpoint"}))
    return any(
        not rules_for({argument, *command_features}.union(surface, *others))
        for others, surface in product(companions, surfaces)
    )
