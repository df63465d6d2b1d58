"""Array types, and the layout of states.

An array of states has one row per component and one column per state, so that kernels run along
contiguous memory. Rows 4 and 5 are present only where the prior needs them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

KINEMATIC = 4  # rows: x, y, vx, vy
INTENSITY, MODE = 4, 5
