"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Numbers = NDArray[Any]
"""Real or complex, as the problem has it."""
Ints = NDArray[np.integer[Any]]
Strings = NDArray[np.str_]
Flags = NDArray[np.bool_]
ARRAY_TYPES = (Floats, Complexes, Numbers, Ints, Strings, Flags)
