"""Finding the compiled kernel, which is optional, and saying why it is missing."""

import ctypes
import importlib.util
import os
import shutil
import sysconfig
from functools import cache
from pathlib import Path

INSTRUCTION_SETS = ("portable", "avx2", "avx512")


@cache
def _load() -> ctypes.CDLL | OSError | None:
    spec = importlib.util.find_spec("pmps.linalg._kernel")
    try:
        return ctypes.CDLL(spec.origin) if spec else None
    except OSError as error:
        return error


def kernel_library() -> ctypes.CDLL | None:
    """The library, if it was built and loads."""
    library = _load()
    return library if isinstance(library, ctypes.CDLL) else None


def instruction_sets() -> tuple[str, ...]:
    """The compiled kernels that this machine can run, the fastest last."""
    library = kernel_library()
    return INSTRUCTION_SETS[: library.widest_vectors() + 1] if library else ()


def why_no_kernel() -> str:
    """The likeliest cause, and its cure."""
    folder, again = Path(__file__).parent, "install pmps again, with pip's --no-cache-dir"
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if isinstance(error := _load(), OSError):
        return f"the kernel doesn't load ({error}); {again}"
    if any(folder.glob("_kernel*.so")):
        return f"the kernel was built for another Python; {again}"
    if (folder.parent.parent / "pyproject.toml").exists():
        return "these are a clone's uncompiled sources; leave the clone, or pip install -e it"
    if not shutil.which(compiler):
        return f"there is no C compiler ({compiler}); install one, then {again}"
    return f"the kernel wasn't compiled at installation; {again}, and -v to see any error"
