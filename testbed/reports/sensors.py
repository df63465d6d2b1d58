"""What a run's report needs to know of each sensor, as plain values for run.json."""

from typing import Any

import numpy as np

from fusion.platforms import Pose
from fusion.sensors.base import MountedSensor, Sensor, posed
from fusion.sensors.bistatic import DopplerReceiver
from fusion.sensors.cells import CellModel
from fusion.sensors.detector import Detector
from fusion.sensors.quantities import QUANTITIES
from testbed.sensor_suite import SensorSuite

_ALONG_X = 90.0  # the heading at which ahead is x and left is y


def describe_sensors(suite: SensorSuite) -> dict[str, Any]:
    """`labels` name each column of detections. `mounts` let the frames of a sensor be placed at any time."""
    labels, mounts = {}, {}
    for name, sensor in suite.sensors.items():
        model = next(iter(suite.models[name].values()))
        labels[name] = {column: _label(sensor, column) for column in model.columns}
        if isinstance(model, CellModel) and isinstance(sensor, MountedSensor):
            mounts[name] = _mount(sensor, model)
    return {"labels": labels, "mounts": mounts}


def _label(sensor: Sensor, column: str) -> str:
    """A plug-in's columns may be in any unit."""
    if not isinstance(sensor, Detector | DopplerReceiver) or column not in QUANTITIES:
        return column
    name = column.replace("_", " ")
    if column == "bearing":
        zero = "heading" if sensor.turns_with_platform else "north" if sensor.bearings == "compass" else "x"
        name = f"bearing, {'clockwise' if sensor.bearings == 'compass' else 'anticlockwise'}\nfrom {zero}"
    elif isinstance(sensor, DopplerReceiver):
        name = {"doppler": "Doppler", "range": "bistatic range"}.get(column, name)
    return f"{name} ({QUANTITIES[column].unit})"


def _mount(sensor: MountedSensor, model: CellModel) -> dict[str, Any]:
    """Its keys that place it, and its view with any platform at the origin and heading along x."""
    at_origin = Pose(np.zeros((sensor.state_layout.size, 1)), np.array([_ALONG_X]), np.zeros(1))
    keys = {"platform": sensor.platform, "height": sensor.height, "relative_to": sensor.relative_to}
    view = posed(model, {sensor.platform: at_origin} if sensor.platform else {}).view()
    return {"keys": {"position": sensor.site, **keys}, "view": view}
