"""The mathematics of the testbed, usable alone. The names below are its public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fusion import metrics
    from fusion.filters.base import Estimate, Filter
    from fusion.motion import LinearMotion, Motion
    from fusion.parameters import Unfit
    from fusion.prior import Prior
    from fusion.random import Stream
    from fusion.sensors.base import MountedSensor, Sensor
    from fusion.sensors.detection import DetectionModel, Quantity

__all__ = [
    "DetectionModel", "Estimate", "Filter", "LinearMotion", "Motion", "MountedSensor", "Prior", "Quantity", "Sensor",
    "Stream", "Unfit", "metrics",
]  # fmt: skip

# Imported on first use, so that the metrics load without numba.
_HOMES = {
    "filters.base": ("Estimate", "Filter"),
    "motion": ("LinearMotion", "Motion"),
    "parameters": ("Unfit",),
    "prior": ("Prior",),
    "random": ("Stream",),
    "sensors.base": ("MountedSensor", "Sensor"),
    "sensors.detection": ("DetectionModel", "Quantity"),
}


def __getattr__(name: str) -> Any:
    if name == "metrics":
        return import_module("fusion.metrics")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fusion.{module}"), name)
    raise AttributeError(f"module 'fusion' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
