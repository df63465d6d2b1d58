"""A scenario's sensors and transmitters with their models: all that most stages need to know of them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

from fusion.platforms import Mounted
from fusion.sensors.base import Sensor, SensorModel, Transmitter
from fusion.sensors.imager import Image
from fusion.sensors.thresholded import Thresholded

Models = dict[str, dict[str, SensorModel]]  # by sensor, then by transmitter


class SensorSuite(NamedTuple):
    sensors: dict[str, Sensor]
    transmitters: dict[str, Transmitter]
    models: Models  # the true ones, whatever a strategy assumes

    @property
    def carrying(self) -> dict[str, tuple[str, ...]]:
        return platforms_carrying(self.sensors, self.transmitters, self.models)


def platform_of(node: object) -> str | None:
    """A plug-in that is not mounted may have a field of this name for a purpose of its own."""
    return node.platform if isinstance(node, Mounted) else None


def platforms_carrying(
    sensors: Mapping[str, Sensor], transmitters: Mapping[str, Transmitter], models: Models
) -> dict[str, tuple[str, ...]]:
    """For each sensor that depends on any platform: its own, and its transmitters'."""
    found = {}
    for name, channels in models.items():
        nodes = (sensors[name], *map(transmitters.get, channels))
        if platforms := tuple(dict.fromkeys(each for each in map(platform_of, nodes) if each is not None)):
            found[name] = platforms
    return found


# Protocols, since a plug-in's model may have any of these without a base class.
@runtime_checkable
class _HasClutter(Protocol):
    clutter_rate: float


@runtime_checkable
class _HasFrameShape(Protocol):
    shape: tuple[int, ...]


@runtime_checkable
class _MayBeComplex(Protocol):
    is_complex: bool


def clutter_rate(model: SensorModel) -> float:
    """The mean number of false detections in a scan."""
    return model.clutter_rate if isinstance(model, _HasClutter) else 0


def frame_shape(model: SensorModel) -> tuple[int, ...] | None:
    return model.shape if isinstance(model, _HasFrameShape) else None


def needs_complex_frames(model: SensorModel) -> bool:
    return isinstance(model, _MayBeComplex) and model.is_complex


def reports_detections(channels: Mapping[str, SensorModel]) -> bool:
    """Whether the sensor with these models reports detections, and not frames."""
    return bool(next(iter(channels.values())).columns)


def calibrated(models: Models, frames_of: Callable[[str], Any]) -> Models:
    """The models, once those that learn their background from a sensor's frames have done so."""

    def learned(sensor: str, model: SensorModel) -> SensorModel:
        if isinstance(model, Image | Thresholded) and model.needs_frames and (frames := frames_of(sensor)):
            return model.calibrated(frames)
        return model

    return {
        sensor: {channel: learned(sensor, model) for channel, model in channels.items()}
        for sensor, channels in models.items()
    }
