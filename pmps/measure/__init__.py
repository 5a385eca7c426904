"""Spectra, observables and overlaps, measured on the environments of an MPS."""
