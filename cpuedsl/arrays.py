"""Names for the kinds of array that pass between layers, and the one constant that they share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

NORMAL_95 = 1.959963984540054  # standard errors from an estimate to each end of its 95% interval
