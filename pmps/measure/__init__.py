"""Spectra, entropies, observables and amplitudes, as plain result objects."""
