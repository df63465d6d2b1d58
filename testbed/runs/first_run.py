"""Which kernels a scenario is going to need, so that a first run can compile them on two cores."""

from collections.abc import Iterable

from fusion.filters.base import ManyTargetFilter
from fusion.filters.bernoulli_mixture import BernoulliMixture
from fusion.filters.bernoulli_particle import BernoulliParticle
from fusion.kernels.ahead import Family, compile_ahead
from testbed.scenario.scenario import Scenario
from testbed.sensor_suite import reports_detections


def prepare_kernels(scenario: Scenario, strategies: Iterable[str]) -> None:
    if not any(map(reports_detections, scenario.suite.models.values())):
        return
    families: list[Family] = []
    for name in strategies:
        if isinstance(tracker := scenario.strategies[name].filter, BernoulliMixture | ManyTargetFilter):
            families.append("gaussians")
        elif isinstance(tracker, BernoulliParticle):
            families.append("particles")
    compile_ahead(scenario.state_layout.size, [*dict.fromkeys(families), "checks"])
