"""The imager: a staring array of pixels (Salmond and Birch, 2001, section 2)."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from fusion.arrays import Floats
from fusion.kernels import pixels
from fusion.kernels.cells import GAUSSIAN, HALF, WIDTH, Frame
from fusion.kernels.threads import joined, over_blocks
from fusion.platforms import Poses
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors import background
from fusion.sensors.base import Measurement, SensorModel, Transmitter
from fusion.sensors.cell_births import Fits
from fusion.sensors.cells import NO_STENCIL, CellModel, make_axes
from fusion.sensors.imager_keys import BLUR_REACH, ImagerKeys
from fusion.sensors.noise import Gaussian, Spherical

if TYPE_CHECKING:
    from fusion.sensors.scenery import Scenery

_SAMPLED = 512  # pixels, to tell whether frames fit the model
# Frames do not fit if nineteen pixels in twenty are within the first of these standard deviations, or half beyond the
# second.
_FLAT, _WILD = 0.125, 4.0
_GOOD_MATCH = 0.6  # the worst response to a target between pixels. Under a half, the ratio would rule it out.


class Imager(ImagerKeys):
    """A grid of pixels anywhere in the plane; in three dimensions it looks straight down.

    A frame is indexed [row, column], with x along the columns.
    """

    def models(self, transmitters: Mapping[str, Transmitter]) -> dict[str, SensorModel]:
        return {"": Image(self)}


class Image(CellModel):
    sees_velocity = False

    def __init__(self, imager: Imager) -> None:
        shape = imager.pixels[::-1]
        axes = make_axes((1, *shape), (0, *(imager.blur / size for size in imager.pixel_size[::-1])), BLUR_REACH)
        stencil = NO_STENCIL
        if imager.signature is not None:
            axes[1:, HALF] = np.array(imager.signature.shape) // 2
            offsets = np.argwhere(imager.signature) - axes[1:, HALF]
            values = imager.signature[imager.signature != 0]
            stencil = np.ascontiguousarray(np.column_stack([np.zeros(len(offsets)), offsets, values]))
        super().__init__(imager, shape, axes, stencil)
        self.imager, self._noise = imager, imager.noise or Gaussian(std=1e-6)
        self.is_complex = isinstance(self._noise, Spherical)  # which cannot do without the quadrature
        self.needs_frames = imager.estimate == "sequence"
        self.learns_scene = imager.estimate == "moving"
        self._scene: Floats = np.zeros(())
        self._background, self._std = imager.background, self._noise.deviation
        self._peak = imager.gain / (2 * math.pi * axes[1, WIDTH] * axes[2, WIDTH] if imager.blur else 1)
        self._dead = tuple(np.array(imager.dead_pixels, int).reshape(-1, 2).T[::-1])
        self._stand({})

    def _stand(self, poses: Poses) -> None:
        """The matrices are (2, 2, poses)."""
        imager, heading = self.imager, self.imager.heading_at(poses)
        self._origin = imager.site_at(poses, (*imager.first_pixel, 0.0)[: self.state_layout.dimensions]).state[:2]
        self.to_plane, self.to_pixels = imager.to_plane[:, :, None], np.linalg.inv(imager.to_plane)[:, :, None]
        if heading is not None:
            cosine, sine = np.sin(np.radians(heading)), np.cos(np.radians(heading))  # of the angle from x
            turn = np.array([[cosine, -sine], [sine, cosine]])
            self.to_plane = np.einsum("abn,bc->acn", turn, imager.to_plane)
            self.to_pixels = np.einsum("ab,cbn->acn", self.to_pixels[:, :, 0], turn)
        self._placing = (
            tuple(self._origin[:, 0].tolist()),
            tuple(self.to_pixels[:, :, 0].ravel().tolist()),
            float(self._peak),
        )

    def at_time(self, time: float, stream: Stream) -> "Image":
        """With the scene that it has before it then."""
        imager = self.imager
        if imager.texture is None:
            return self
        model, sway = copy.copy(self), np.multiply(imager.pan, time) + imager.shaken(np.array([time]), stream)[:, 0]
        model._scene = imager.texture.seen(
            self.shape, self._origin[:, 0] + sway, self.to_plane[:, :, 0], stream.child("scene")
        )
        return model

    def calibrated(self, frames: Any) -> "Image":
        """A model with the background and noise that each pixel has over these frames."""
        model = copy.copy(self)
        model._background, std = background.over_sequence(frames)
        model._std = np.maximum(std, self._std)
        return model

    def deflection(self, intensity: float) -> float:
        """How far a target of this intensity raises the matched filter, in standard deviations of its noise."""
        return intensity * math.sqrt((self.template**2).sum()) / float(np.median(self._std))

    def view(self) -> dict[str, Any]:
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self.imager.pixels - 0.5
        outline = (self._origin + self.to_plane[:, :, 0] @ corners.T).T
        return {
            "outline": outline.tolist(),
            "pixels_to_plane": np.hstack([self.to_plane[:, :, 0], self._origin]).tolist(),
        }

    def points(self, states: Floats) -> Floats:
        points = np.zeros((4, states.shape[1]))
        dx, dy = states[:2] - self._origin
        points[2], points[1] = (along[0] * dx + along[1] * dy for along in self.to_pixels)
        points[3] = self._peak * self.intensities(states)
        return points

    def _positions(self, columns: Floats, rows: Floats) -> Floats:
        return self._origin + self.to_plane[:, 0] * columns + self.to_plane[:, 1] * rows

    def cell_states(self) -> Floats:
        rows, columns = np.indices(self.shape, float).reshape(2, -1)
        return np.vstack([self._positions(columns, rows), np.zeros((self.state_layout.size - 2, len(rows)))])

    def place_in_cells(self, states: Floats, coordinates: Floats, prior: Prior, stream: Stream) -> None:
        rows, columns = coordinates[1:] + stream.uniform(coordinates[1:].size).reshape(2, -1) - 0.5
        states[:2] = self._positions(columns, rows)

    def log_birth_over_placing(self, states: Floats, prior: Prior) -> Floats:
        return prior.birth.position.log_density(states[:2]) + math.log(math.prod(self.imager.pixel_size))

    def draw(self, targets: Floats, stream: Stream) -> Measurement | None:
        if stream.child("dropped").fraction() < self.imager.drop_probability:
            return None
        noise = self._noise.standard(math.prod(self.shape), stream).reshape(self.shape) * self._noise.deviation
        frame = (
            noise + (self.imager.background + self._scene) + self.exact_signal(self.points(targets)).reshape(self.shape)
        )
        frame[self._dead] = 0
        return frame

    def residual(self, measurement: Measurement) -> tuple[Measurement, Floats]:
        """The frame less its background, and 1 / std. Both are zero in dead pixels."""
        frame, level, std = self._live(measurement), self._background, self._std
        if self.imager.estimate == "frame":
            level, estimated = background.within_frame(frame, self.imager.background_width)
            std = np.maximum(estimated, std)
        elif self.imager.estimate == "sequence":
            level = level + background.flicker(frame - level, level, background.quantum(frame))
        return self._weighed(frame - level, std)

    def _live(self, measurement: Measurement) -> Measurement:
        """With NaN in the pixels that say nothing."""
        is_dead = ~np.isfinite(measurement)
        is_dead[self._dead] = True
        if self.imager.estimate is not None:
            measurement = measurement.real
            is_dead |= background.constant_pixels(measurement)
        return np.where(is_dead, np.nan, measurement)

    def _weighed(self, residual: Measurement, std: Floats) -> tuple[Measurement, Floats]:
        weight = np.full(self.shape, 1 / std)
        is_dead = ~np.isfinite(residual * weight)
        if self.imager.estimate is not None:
            is_dead |= background.spikes(np.where(is_dead, np.nan, residual * weight), self.neighbour_share)
        residual[is_dead], weight[is_dead] = 0, 0
        return residual, weight

    def compare(self, scenery: "Scenery | None", measurement: Measurement) -> tuple["Scenery", Frame, Floats | None]:
        """The scenery with this frame; what stands out from it; and how far the scene has moved since the last frame,
        unless a platform tells the filter where the camera is.

        The noise is scaled to that of the matched filter's output, which is more if neighbouring pixels are alike.
        """
        from fusion.sensors.scenery import Scenery  # OpenCV is slow to load

        scenery, sign = scenery or Scenery(), math.copysign(1, self.template.sum())
        least = np.maximum(self._std, background.quantum(measurement.real) / math.sqrt(12))
        learnt, residual, std = scenery.compare(sign * self._live(measurement), self.area)
        frame = self._noise.prepare(*(each.ravel() for each in self._weighed(sign * residual, np.maximum(std, least))))
        output, energy = (each[::2, ::2] for each in self.matched(frame))
        share = max(background.robust_std(output[energy > 0] / np.sqrt(energy[energy > 0])), 1.0) ** -2
        frame = frame._replace(data=share * frame.data, weight=share * frame.weight, evenness=0.0).with_peak()
        shift = self.imager.to_plane @ (scenery.corner - learnt.corner)[::-1]
        return learnt, frame, shift if self.imager.platform is None else None

    def misfit(self, measurement: Measurement) -> str | None:
        """A sentence, if most of a frame is nothing like the stated background and noise."""
        if self.imager.estimate is not None:
            return None
        residual, weight = (each.ravel()[:: each.size // _SAMPLED | 1] for each in self.residual(measurement))
        sizes = np.sort(np.abs(residual * weight)[weight > 0])
        if len(sizes) < _SAMPLED // 8 or (sizes[len(sizes) // 2] < _WILD and sizes[-len(sizes) // 20] > _FLAT):
            return None
        return (
            f"a typical pixel is {sizes[len(sizes) // 2]:.3g} standard deviations from the background: "
            "check the sensor's background and noise, or set estimate"
        )

    def prepare(self, measurement: Measurement) -> Frame:
        if self.imager.estimate is None and not (self.is_complex or self.imager.dead_pixels):
            data = (measurement.real - self._background).ravel() * self._steady.weight
            if math.isfinite(data.sum()):
                return self._steady._replace(data=data)
        residual, weight = self.residual(measurement)
        return self._noise.prepare(residual.ravel(), weight.ravel())

    @cached_property
    def _steady(self) -> Frame:
        """The weights of a frame with known Gaussian noise and no dead pixel, which are the same every time."""
        weight = np.full(self.shape, 1 / self._std).ravel()
        return self._noise.prepare(weight, weight)

    def _planes(self, frame: Frame, signal: Floats | None) -> tuple[Floats, Floats]:
        data, weight = frame.data.reshape(self.shape), frame.weight.reshape(self.shape)
        return (data if signal is None else data - weight * signal), weight

    def widened(self, frame: Frame, signal: Floats, variance: Floats) -> Frame:
        if frame.law == GAUSSIAN:
            shares = 1 / (1 + frame.weight * variance.ravel())
            return frame._replace(data=frame.data * shares, weight=frame.weight * shares, evenness=0.0)
        shares = 1 / np.sqrt(1 + frame.weight**2 * variance.ravel())
        return frame._replace(**{name: getattr(frame, name) * shares for name in ("data", "weight", "quadrature")})

    def unexplained(self, frame: Frame, signal: Floats) -> Floats | None:
        if frame.law != GAUSSIAN:
            return None
        variances = np.divide(1, frame.weight, out=np.zeros(len(frame.weight)), where=frame.weight > 0)
        excess = self._beyond_noise((frame.data - frame.weight * signal.ravel()) ** 2 * variances)
        return None if excess is None else excess * variances.reshape(self.shape)

    def log_likelihood_ratio(
        self, measurement: Measurement | Frame, states: Floats, signal: Floats | None = None
    ) -> Floats:
        frame = self.frame(measurement)
        if frame.law != GAUSSIAN or len(self._stencil) or len(states) <= self.state_layout.intensity:
            return super().log_likelihood_ratio(frame, states, signal)
        arguments = (states.shape[1], *self._placing, *self._planes(frame, signal), states, self.intensities(states))
        parts = (
            over_blocks(pixels.blur_ratio, *arguments, self._axes_for(frame), frame.evenness)
            if self.imager.blur
            else over_blocks(pixels.point_ratio, *arguments)
        )
        return joined(parts)

    @cached_property
    def _profiles(self) -> list[Floats]:
        """The signature down a column and along a row, for a target at the centre of a pixel."""
        return [
            np.exp(-0.5 * (np.arange(-half, half + 1) / (width or 1)) ** 2)
            for width, half in self._axes[1:, [WIDTH, HALF]]
        ]

    @cached_property
    def area(self) -> float:
        """The number of equally bright pixels that a signature is worth."""
        return float(np.abs(self.template).sum() ** 2 / (self.template**2).sum())

    @cached_property
    def neighbour_share(self) -> float:
        """Of a blurred target's peak, in the next pixel."""
        return float(np.mean([each[len(each) // 2 - 1] for each in self._profiles])) if self.imager.blur else 0.0

    @cached_property
    def template(self) -> Floats:
        """The signature of unit intensity at the centre of a pixel."""
        return self._peak * (np.outer(*self._profiles) if self.imager.signature is None else self.imager.signature)

    def matched(self, frame: Frame, signal: Floats | None = None) -> tuple[Floats, Floats]:
        """In Gaussian noise, a target of intensity I at the centre of a pixel has the log ratio I a - I^2 E / 2. These
        are a, the matched filter's output, and E, its variance."""
        (data, weight), (down, across) = self._planes(frame, signal), self._profiles
        if self.imager.signature is not None:
            pairs = ((data, self.template), (weight, self.template**2))
            output, energy = (ndimage.correlate(*pair, mode="constant") for pair in pairs)
            return output, energy
        down = self._peak * down
        return pixels.correlate(data, down, across), pixels.correlate(weight, down**2, across**2)

    def ratios_at_centres(self, measurement: Measurement | Frame, intensity: float, signal: Floats | None) -> Floats:
        if (frame := self.frame(measurement)).law != GAUSSIAN:
            return super().ratios_at_centres(frame, intensity, signal)
        output, energy = self.matched(frame, signal)
        return intensity * (output - 0.5 * intensity * energy)

    def bright_cells(self, measurement: Measurement | Frame, prior: Prior, signal: Floats | None = None) -> Fits:
        """In Gaussian noise an unknown intensity is integrated out by Laplace's method.

        A narrow signature loses much of its match between pixels, so a fainter one is tried too.
        """
        frame, law = self.frame(measurement), prior.intensity
        if frame.law != GAUSSIAN or law is None:
            return super().bright_cells(frame, prior, signal)
        (low, high), (output, energy) = law.bounds, self.matched(frame, signal)
        match = math.exp(-(1 / self._axes[1:, WIDTH] ** 2).sum() / 8) if self.imager.blur else 1.0
        least = low if match > _GOOD_MATCH else low * match
        if least == high:
            return Fits(high * (output - 0.5 * high * energy))
        energy += 1e-300
        best = np.clip(output / energy, least, high)
        ratios = best * (output - 0.5 * best * energy)
        if not prior.estimates_intensity:
            return Fits(ratios)
        widths = 1 / (np.sqrt(energy / (2 * math.pi)) + np.abs(output - best * energy))
        best = np.maximum(best, low).ravel()
        ratios += np.minimum(law.log_pdf(best).reshape(self.shape) + np.log(widths), 0)
        return Fits(ratios, best)

    def detection_probability(self, states: Floats) -> Floats:
        return super().detection_probability(states) * (1 - self.imager.drop_probability)

    def information(self, states: Floats) -> Floats:
        """In Gaussian noise of the median std, averaged over places within a pixel.

        A signature that is not blurred has no derivative, so differences between neighbouring pixels stand in.
        """
        if self.imager.blur:
            down, across = self._axes[1:, WIDTH]
            per_pixel = self._peak**2 * math.pi / 2 * np.array([down / across, across / down])
        else:
            per_pixel = np.array([(np.diff(np.pad(self.template, 1), axis=axis) ** 2).sum() for axis in (1, 0)])
        information = np.zeros((self.state_layout.size, self.state_layout.size, self.to_pixels.shape[2]))
        information[:2, :2] = (
            np.einsum("m,man,mbn->abn", per_pixel, self.to_pixels, self.to_pixels) / np.median(self._std) ** 2
        )
        return information * self.intensities(states) ** 2
