"""Detect first and track after: the usual chain, against which track-before-detect is measured."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from fusion.arrays import KINEMATIC, Floats
from fusion.sensors.base import Measurement
from fusion.sensors.detection import DetectionModel, Quantity, in_order

if TYPE_CHECKING:
    from fusion.sensors.imager import Image


class Thresholded(DetectionModel):
    """The pixels at which an imager's matched filter peaks above a level, as detections of column and row.

    The error rates are those of Gaussian noise, for a target `deflection` standard deviations strong. With blur, the
    rate of peaks is that of a smooth Gaussian field.
    """

    def __init__(self, image: "Image", level: float, deflection: float, widths: Floats) -> None:
        self._image, self._level = image, level
        self.needs_frames = image.needs_frames
        rate = float(ndtr(-level))
        if widths.all() and level > 1:
            rate = min(rate, level * math.exp(-(level**2) / 2) / ((2 * math.pi) ** 1.5 * 2 * widths.prod()))
        errors = np.sqrt(1 / 12 + 2 * (widths / max(deflection, level, 1)) ** 2)
        quantities = {
            name: Quantity(errors[axis], -0.5, image.shape[axis] - 0.5) for name, axis in (("column", 1), ("row", 0))
        }
        super().__init__(quantities, min(float(ndtr(deflection - level)), 0.999), rate * math.prod(image.shape))

    def calibrated(self, frames: Any) -> "Thresholded":
        model = object.__new__(Thresholded)
        model.__dict__.update(self.__dict__, _image=self._image.calibrated(frames))
        return model

    def detect(self, frame: Measurement) -> Floats:
        (residual, weight), template = self._image.residual(frame), self._image.template
        response = ndimage.correlate(residual.real * weight**2, template, mode="constant")
        statistic = response / np.sqrt(ndimage.correlate(weight**2, template**2, mode="constant") + 1e-300)
        peaks = statistic > self._level
        if template.size > 1:
            peaks &= statistic == ndimage.maximum_filter(statistic, 3)
        return in_order(np.argwhere(peaks)[:, ::-1].astype(float, order="C"))

    def measure(self, states: Floats) -> Floats:
        return self._image.points(states)[[2, 1]]

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        gradients = np.zeros((2, KINEMATIC, states.shape[1]))
        gradients[:, :2] = np.linalg.inv(self._image.imager.to_plane)[:, :, None]
        return gradients, np.zeros((2, KINEMATIC, *gradients.shape[1:]))
