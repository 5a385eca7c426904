"""The entanglement spectra."""

from dataclasses import replace

from pmps.api.cuts import Cut, OrbitalCut, ParticleCut, RealSpaceCut, SplittingCut
from pmps.api.listing import listed_state, listing_bytes_at_least
from pmps.api.model import DEFAULT_P_MAX, Model
from pmps.api.run import Run, announce, fixed_model, running
from pmps.api.system import System, one_of, real_number
from pmps.errors import InputError, TooLargeError
from pmps.measure import listed_cuts
from pmps.measure.extrapolation import LEVELS_COMPARED, truncation_error
from pmps.measure.results import Spectrum
from pmps.mps.configurations import count_configurations
from pmps.parallel.team import blas_threads
from pmps.transfer.halves import Halves

DEFAULT_TOLERANCE = 1e-6
METHODS = ("auto", "mps", "listing")


def _by_listing(run: Run, model: Model, cut: SplittingCut, forced: bool) -> Spectrum | None:
    """The whole spectrum, if the droplet is small enough."""
    assert model.droplet
    count, _ = count_configurations(model.droplet, model.bonds)
    entries = max(listed_cuts.dealt_entries(model.droplet, count, n) for n in cut.counts(model))
    if (
        listing_bytes_at_least(model, count) + entries * listed_cuts.BYTES_PER_ENTRY
        > run.memory_limit
    ):
        if forced:
            raise TooLargeError(
                f"this droplet's {count:.3g} configurations are too many for its whole spectrum; "
                "take --method mps for the low momenta"
            )
        return None
    state = listed_state(run, model)
    with blas_threads(run.machine.threads):
        spectrum = run.world.on_root(lambda: cut.listed(model, state))
    parameters = cut.parameters(model) | {"method": "listing"}
    return run.finish(spectrum, model, cut.command, **parameters)


def by_mps(run: Run, model: Model, cut: Cut, halves: Halves) -> Spectrum:
    """One finished spectrum."""
    spectrum = cut.measure(model, halves)
    if model.droplet and isinstance(cut, RealSpaceCut):
        warning = f"the spectrum is truncated to the momenta up to {model.p_max}"
        spectrum = replace(spectrum, warnings=(warning,))
    return run.finish(spectrum, model, cut.command, **cut.parameters(model), method="mps")


def _converge(run: Run, model: Model, cut: Cut, tolerance: float) -> Spectrum:
    """Raise P_max until the entropy's estimated error is below the tolerance, or memory ends."""
    best, journal = None, run.engine.journal
    resumed = journal.recall("entropies") or {"entropies": []}
    entropies = resumed["entropies"][:-1]
    while True:
        step = model.at(model.lowest_p_max + len(entropies))
        try:
            run.admit(step, cut.demand)
        except TooLargeError as error:
            if best is None:
                raise
            warning = f"the entropy is not converged to {tolerance:g}, since memory ends: {error}"
            return replace(
                best, warnings=(*best.warnings, warning), run={**best.run, "converged": False}
            )
        best = by_mps(run, step, cut, run.new_halves(step, run.blocks(step)))
        entropies.append(best.entropy)
        if step.p_max:
            journal.forget(model.at(step.p_max - 1).name)
        journal.save("entropies", {"entropies": list(entropies)})
        if not step.truncated and not step.split:
            best = replace(best, entropy_error=0.0)
        elif len(entropies) > LEVELS_COMPARED[0]:
            best = replace(
                best, entropy_error=truncation_error([entropies[-1 - n] for n in LEVELS_COMPARED])
            )
        if best.entropy_error is not None and best.entropy_error <= tolerance:
            return replace(best, run={**best.run, "converged": True})


def _spectrum(system: System, cut: Cut, method: str, tolerance: float) -> Spectrum:
    one_of("--method", method, METHODS)
    real_number("--tolerance", tolerance, 1e-10)
    auto = system.p_max == "auto"
    model = fixed_model(system) if isinstance(cut, ParticleCut) else Model.of(system)
    cut.parameters(model)  # refuses a bad cut before any work
    if method == "listing" and not model.droplet:
        raise InputError("only a droplet can be listed; give --particles, or drop --method")
    asked = {"p_max": system.p_max} if auto or model.droplet else {}
    with running(system, model.identity() | asked) as run:
        if model.droplet and isinstance(cut, SplittingCut):
            if method == "listing" or (method == "auto" and not model.truncated):
                whole = _by_listing(run, model, cut, method == "listing")
                if whole is not None:
                    return announce(whole)
            p_max = (
                system.p_max
                if isinstance(system.p_max, int)
                else DEFAULT_P_MAX + model.lowest_p_max
            )
            model = replace(model, p_max=p_max, split=True)
        if auto:
            return announce(_converge(run, model, cut, tolerance))
        run.admit(model, cut.demand)
        return announce(by_mps(run, model, cut, run.halves(model)))


def oes(
    system: System, *, cut: int | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Spectrum:
    """The orbital entanglement spectrum. A droplet is cut after `cut` orbitals, by default half."""
    return _spectrum(system, OrbitalCut(cut), "mps", tolerance)


def rses(
    system: System,
    *,
    cut: int | None = None,
    window: int | None = None,
    method: str = "auto",
    tolerance: float = DEFAULT_TOLERANCE,
) -> Spectrum:
    """The real-space entanglement spectrum. `window` orbitals on each side of the cut are split."""
    if window is not None and method == "listing":
        raise InputError("a listed droplet has no window; drop --window or --method")
    return _spectrum(
        system, RealSpaceCut(cut, window), method if window is None else "mps", tolerance
    )


def pes(system: System, *, na: int | None = None, method: str = "auto") -> Spectrum:
    """The particle entanglement spectrum of `na` particles, by default half."""
    return _spectrum(system, ParticleCut(na), method, DEFAULT_TOLERANCE)
