"""What a scenario says of an imager."""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion.arrays import Floats
from fusion.parameters import NonNegative, Pair, Point, PositivePair, Probability, Real, Unfit
from fusion.random import Stream
from fusion.sensors.base import MountedSensor, shifted
from fusion.sensors.cells import MAX_CELLS, MAX_FOOTPRINT
from fusion.sensors.noise import AnyNoise, PixelMap
from fusion.sensors.scene import Texture, shaken

BLUR_REACH = 3.0  # standard deviations of blur that the likelihood takes in
_NARROWEST_BLUR = 0.2  # of a pixel: a narrower signature could fall between pixels' centres
Count = Annotated[int, Field(ge=1)]


class ImagerKeys(MountedSensor):
    pixels: tuple[Count, Count]
    """Columns, rows."""
    first_pixel: Pair = (0, 0)
    """The centre of the pixel in row 0, column 0 (m). On a platform, its offset from that."""
    pixel_size: PositivePair = (1, 1)
    """(m), one value or one per axis."""
    rotation: Real = 0
    """Of the grid about its first pixel, anticlockwise (degrees)."""
    blur: NonNegative = 0
    """The standard deviation of a Gaussian signature (m). At 0 a target lights only the pixel that it is in."""
    signature: PixelMap = None
    """Instead of `blur`: an extended target's pixels per unit of intensity, with an odd number of rows and columns."""
    gain: Real = 1
    """Multiplies a target's intensity. Negative for dark targets."""
    background: PixelMap = np.zeros(())
    """The mean of an empty frame: a number, rows of one per pixel, or `{file}` with a .npy or an image."""
    noise: AnyNoise | None = None
    """Needed unless it is estimated, and then its `std` is the least that an estimate may be."""
    estimate: Literal["frame", "sequence", "moving"] | None = None
    """Filters estimate background and noise: from the neighbourhood in each `frame`, which suits slow targets;
    for each pixel over the whole `sequence`, which suits a detailed still scene; or from the earlier frames of a camera
    that may be `moving`."""
    background_width: Count = 24
    """For `estimate: frame`: the side of the blocks whose levels give the background (pixels)."""
    dead_pixels: list[tuple[int, int]] = []
    """`[column, row]` of pixels that read 0. Filters ignore them, and any pixel that is not a number."""
    drop_probability: Probability = 0
    """That a frame is never made."""
    texture: Texture | None = None
    """A simulated scene, added to `background`. Filters are not told it."""
    pan: Pair = (0, 0)
    """The simulated camera's velocity over the scene (m/s). Truth and tracks are then in the frames' coordinates."""
    shake: NonNegative = 0
    """The standard deviation of its further displacement along each axis (m), which changes within a few frames."""

    uses_intensity: ClassVar[bool] = True
    supports_3d: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        columns, rows = self.pixels
        if columns * rows > MAX_CELLS:
            raise Unfit(f"past the limit of {MAX_CELLS:,} pixels", "pixels")
        if math.prod(2 * BLUR_REACH * self.blur / size + 1 for size in self.pixel_size) > MAX_FOOTPRINT:
            raise Unfit(f"past the limit of {MAX_FOOTPRINT:,} pixels in a signature", "blur")
        if 0 < self.blur < _NARROWEST_BLUR * max(self.pixel_size):
            raise Unfit("is too narrow for the pixels to sample: use 0 for a point target", "blur")
        if self.noise is None and self.estimate is None:
            raise Unfit("is missing: give it, or set estimate", "noise")
        if self.estimate is not None and self.noise is not None and self.noise.is_complex:
            raise Unfit("works on real frames with gaussian noise", "estimate")
        for keys, values in (
            (["background"], self.background),
            (["noise", "std"], self.noise.std if self.noise else 0),
        ):
            if np.ndim(values) and np.shape(values) != (rows, columns):
                raise Unfit(f"has shape {np.shape(values)}, and the imager {rows} rows of {columns}", *keys)
        if self.signature is not None:
            if self.blur or np.ndim(self.signature) != 2 or not all(size % 2 for size in self.signature.shape):
                raise Unfit("needs an odd number of rows and of columns, and no blur beside it", "signature")
            if not self.signature.any():
                raise Unfit("is all zero", "signature")
        for index, (column, row) in enumerate(self.dead_pixels):
            if not (0 <= column < columns and 0 <= row < rows):
                raise Unfit("is outside the image; columns and rows count from 0", "dead_pixels", index)
        if self.sways and self.platform is not None:
            raise Unfit("moves an imager that has no pan or shake of its own", "platform")
        if not self.gain:
            raise Unfit("cannot be 0", "gain")
        return self

    @property
    def sways(self) -> bool:
        return any(self.pan) or self.shake > 0

    def shaken(self, times: Floats, stream: Stream) -> Floats:
        """(2, n). `stream` is that of its scans."""
        return shaken(self.shake, times / (self.period or 1), stream.child("shake"))

    @cached_property
    def to_plane(self) -> Floats:
        """The matrix from (column, row) to metres from the first pixel."""
        cosine, sine = math.cos(math.radians(self.rotation)), math.sin(math.radians(self.rotation))
        return np.array([[cosine, -sine], [sine, cosine]]) * self.pixel_size

    @property
    def site(self) -> Point:
        x, y = (self.first_pixel + self.to_plane @ (np.array(self.pixels) - 1) / 2).tolist()
        return self.position or (x, y, 0.0)[: self.state_layout.dimensions]

    def keys_to_move(self, site: Point) -> dict[str, Any]:
        return {
            "first_pixel": shifted(self.first_pixel, self.site, site),
            **({"position": site} if self.position else {}),
        }

    @property
    def why_not_simulated(self) -> str | None:
        return "has no noise to simulate: give it one, or use 'track' on a recording" if self.noise is None else None
