"""The same scene elsewhere, turned, or in other units must score the same."""

from invariant_scene import TRANSFORMS, scores
from sections import table

from experiments.common import with_interval

_SEEDS = range(1, 41)


def transformed() -> None:
    rows = []
    for dimensions in (2, 3):
        for label, transform in TRANSFORMS.items():
            found = scores(dimensions, transform, _SEEDS)
            row = {"Dimensions": dimensions, "Scene": label}
            for name, own in found.groupby("strategy", sort=False):
                row |= {f"`{name}` OSPA": with_interval(own.ospa), f"`{name}` NEES": with_interval(own.nees)}
            rows.append(row)
    table(rows)
