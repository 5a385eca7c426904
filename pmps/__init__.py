"""Exact matrix product states of fractional quantum Hall model states; see docs/api.md.

    import pmps
    spectrum = pmps.oes(pmps.System("moore-read", perimeter=15, p_max=8))

__init__.pyi lists the exported names. Each loads on first use, so that the command line can set
up BLAS before NumPy starts it.
"""

import sys

if sys.platform == "win32":
    raise ImportError("pmps needs Linux or macOS; on Windows, install it within WSL")

import lazy_loader

from pmps.parallel.locks import ForkSafeLock
from pmps.version import VERSION as __version__

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ += ["__version__"]
_loading = ForkSafeLock()


def __getattr__(name: str) -> object:
    # Two threads that import SciPy at once, by different ways, can deadlock.
    with _loading:
        return _load(name)
