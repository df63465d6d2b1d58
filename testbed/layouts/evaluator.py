"""The Cramér-Rao bound of a layout along some trajectories."""

import numpy as np

from fusion.arrays import Floats
from fusion.bounds import CramerRaoBound, expected_information
from fusion.prior import Prior
from testbed.layouts.layout import Intervals, Layout
from testbed.layouts.trajectories import Trajectories


class BoundEvaluator:
    """The bound of layouts along one set of trajectories, each sensor weighted by its detection probability and scan
    rate."""

    def __init__(self, prior: Prior, trajectories: Trajectories, timed_like: Trajectories | None = None) -> None:
        """Trajectories with no times of their own get the mean share of scans of those they are `timed_like`."""
        self.trajectories, self._timed_like = trajectories, timed_like
        self._recursion = CramerRaoBound(prior, 0.0, trajectories.step * np.arange(1, len(trajectories.times) + 1))
        self._shares: dict[Intervals, Floats] = {}
        self._square = (prior.layout.size, prior.layout.size)

    def _share_outside(self, intervals: Intervals) -> Floats:
        """Of each step of each trajectory; 0 where the target is absent."""
        if intervals not in self._shares:
            timed = self._timed_like or self.trajectories
            ends, share = timed.times, np.ones(timed.times.shape)
            for start, end in intervals:
                share *= 1 - np.maximum(np.minimum(ends, end) - np.maximum(ends - timed.step, start), 0) / timed.step
            if self._timed_like is not None:
                share = np.asarray(share[timed.present].mean())
            self._shares[intervals] = np.where(self.trajectories.present, np.maximum(share, 0.0), 0.0).ravel()
        return self._shares[intervals]

    def of_sensor(self, layout: Layout, name: str) -> Floats:
        scans = layout.scan_rate(name) * self.trajectories.step
        models = layout.models(name, self.trajectories.poses)
        first, *others = (
            expected_information(
                model, self.trajectories.states, scans * self._share_outside(layout.idle_intervals(name, channel))
            )
            for channel, model in models.items()
        )
        return sum(others, first)

    def information(self, layout: Layout) -> Floats:
        total = np.zeros((*self._square, self.trajectories.states.shape[1]))
        for name in layout.sensors:
            total += self.of_sensor(layout, name)
        return total

    def bounds(self, information: Floats) -> Floats:
        """For each trajectory, its mean bound over the steps that are scored."""
        scored = self.trajectories.scored
        return (self._recursion.position_bound(information.reshape(*self._square, *scored.shape)) * scored).sum(
            axis=0
        ) / scored.sum(axis=0)

    def of_layout(self, layout: Layout) -> Floats:
        return self.bounds(self.information(layout))

    def bounds_without_each(self, layout: Layout) -> dict[str, float]:
        """The mean bound when each sensor has failed, and nothing else changes."""
        total = self.information(layout)
        return {name: float(self.bounds(total - self.of_sensor(layout, name)).mean()) for name in layout.sensors}
