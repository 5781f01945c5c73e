"""Array type names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Arithmetic on arrays is typed loosely by NumPy; the element type is float64 throughout.
Array = NDArray[Any]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator | np.random.SeedSequence | None
