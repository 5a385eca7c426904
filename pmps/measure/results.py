"""The names under which pickles of format 1 look for their classes."""

from pmps.results.amplitudes import Amplitudes
from pmps.results.correlations import Correlations
from pmps.results.density import Density
from pmps.results.info import Info
from pmps.results.scan import Scan
from pmps.results.spectrum import Spectrum
from pmps.results.transfer_spectrum import TransferSpectrum

__all__ = ["Amplitudes", "Correlations", "Density", "Info", "Scan", "Spectrum", "TransferSpectrum"]
