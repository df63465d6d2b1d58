"""The names by which a scenario asks for the built-in sensors and filters."""

from typing import Any

from fusion.filters.base import Filter
from fusion.filters.bernoulli_mixture import BernoulliMixture
from fusion.filters.bernoulli_particle import BernoulliParticle
from fusion.filters.grid import Grid
from fusion.filters.jump_markov import JumpMarkov
from fusion.filters.multi_bernoulli.filter import MultiBernoulli
from fusion.filters.peak import Peak, PeakKalman
from fusion.parameters import keys_of
from fusion.sensors.base import Sensor
from fusion.sensors.bistatic import DopplerReceiver
from fusion.sensors.imager import Imager
from fusion.sensors.radar import Radar
from testbed.strategies.strategy import Strategy

SENSORS: dict[str, type[Sensor]] = {"doppler": DopplerReceiver, "imager": Imager, "radar": Radar}
FILTERS: dict[str, type[Filter]] = {
    "bernoulli-mixture": BernoulliMixture,
    "bernoulli-particle": BernoulliParticle,
    "jump-markov": JumpMarkov,
    "multi-bernoulli": MultiBernoulli,
    "grid": Grid,
    "peak": Peak,
    "peak-kalman": PeakKalman,
}


def keys_for(entry: Any) -> set[str] | None:
    """The keys that a built-in sensor or strategy takes; None for anything else."""
    if not isinstance(entry, dict):
        return None
    if model := SENSORS.get(str(entry.get("type"))):
        return {"type", "count", "placement", *keys_of(model)}
    if tracker := FILTERS.get(str(entry.get("filter"))):
        return {*keys_of(Strategy), *keys_of(tracker)}
    return None
