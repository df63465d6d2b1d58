"""Which row of a state holds what."""

from enum import Enum
from itertools import combinations


class StateLayout(Enum):
    """An array of states has one column per state, so that kernels run along contiguous memory.

    Its rows are position, then velocity. Intensity and the motion's mode follow, where the prior needs them. Six rows
    could thus be either layout, so code asks its prior, motion or sensor model, and never counts rows.
    """

    PLANE = 2
    SPACE = 3

    def __init__(self, dimensions: int) -> None:
        self.dimensions, self.size = dimensions, 2 * dimensions
        self.position, self.velocity = slice(0, dimensions), slice(dimensions, self.size)
        self.kinematic, self.kinematic_rows = slice(0, self.size), tuple(range(self.size))
        self.intensity, self.mode = self.size, self.size + 1
        self.axes = ("x", "y", "z")[:dimensions]
        self.axis_pairs = tuple(combinations(range(dimensions), 2))
        self.names = (*self.axes, *(f"v{axis}" for axis in self.axes))


PLANE, SPACE = StateLayout.PLANE, StateLayout.SPACE

# For arrays of position and velocity alone, such as the means of Gaussians
LAYOUT_OF_SIZE = {layout.size: layout for layout in StateLayout}
