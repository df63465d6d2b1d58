"""Where moved sensors and transmitters may stand. All is over the ground, but for radio range."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.path import Path
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from fusion.arrays import Floats
from testbed.layouts.layout import Layout, NodeId
from testbed.network.settings import Network
from testbed.network.topology import sites


@dataclass(frozen=True)
class Constraints:
    area: Floats  # [[xmin, ymin], [xmax, ymax]]
    keep_out: list[Floats] = field(default_factory=list)  # the corners of each polygon
    spacing: float = 0.0
    network: Network | None = None  # whose radio graph must be connected
    candidates: Floats | None = None  # x and y, and z if their table has it
    wired: list[tuple[str, str]] = field(default_factory=list)  # pairs that are linked at any distance
    confines_references: bool = False  # whether detectors' references must lie in the area too

    @property
    def has_obstacles(self) -> bool:
        """Whether a search over the whole area meets more than its edges."""
        return self.candidates is None and bool(
            self.keep_out or self.spacing or self.network or self.confines_references
        )

    def allow(self, layout: Layout, moving: list[NodeId]) -> bool:
        if self.candidates is not None:
            standing = [layout.site(which)[: self.candidates.shape[1]] for which in moving]
            if cdist(standing, self.candidates).min(axis=1).any():
                return False
        moved = layout.ground(moving)
        return bool((moved == moved.clip(*self.area)).all()) and not self.violation(layout, moving)

    def violation(self, layout: Layout, moving: list[NodeId], margin: float = 0.0) -> float:
        """By how many metres the moved nodes break the constraints, in all, if each is made stricter by a margin."""
        moved, references = layout.ground(moving), layout.references(moving)
        both = np.vstack([moved, references])
        total = sum(float(np.maximum(_depth(both, polygon) + margin, 0).sum()) for polygon in self.keep_out)
        if self.confines_references:
            total += float(np.abs(references - references.clip(self.area[0] + margin, self.area[1] - margin)).sum())
        if self.spacing:
            fixed = layout.ground(which for which in layout.ids if which not in moving)
            gaps = cdist(moved, [*moved, *fixed]) + np.eye(len(moved), len(moved) + len(fixed)) * 2 * (
                self.spacing + margin
            )
            total += float(np.maximum(self.spacing + margin - gaps, 0).sum())
        if self.network is not None:
            nodes = sites(self.network, {name: each.site for name, each in layout.sensors.items()})
            places, apart = (
                {name: place for place, name in enumerate(nodes)},
                cdist(*[np.array(list(nodes.values()))] * 2),
            )
            for a, b in self.wired:
                if a in places and b in places:
                    apart[places[a], places[b]] = apart[places[b], places[a]] = 0
            lengths = minimum_spanning_tree(apart + 1e-6).data
            total += float(np.maximum(lengths - (self.network.radio_range or 0) + margin, 0).sum())
        return total


def _depth(points: Floats, corners: Floats) -> Floats:
    """The distance to a polygon's edge: positive inside it, negative outside."""
    edges, offsets = np.roll(corners, -1, axis=0) - corners, points[:, None] - corners
    shares = np.clip((offsets * edges).sum(axis=2) / np.maximum((edges**2).sum(axis=1), 1e-300), 0, 1)
    distances = np.linalg.norm(offsets - shares[:, :, None] * edges, axis=2).min(axis=1)
    return np.where(Path(corners).contains_points(points), distances, -distances)
