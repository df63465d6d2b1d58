"""Frames in files: .npy, a TIFF of many pages, or a folder of images."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fusion.sensors.base import Measurement
from testbed.errors import InputError
from testbed.names import natural
from testbed.recordings.recording import Frames

IMAGE_SUFFIXES = {".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp", ".gif"}
_ANIMATED = (".gif", ".png", ".webp")
_DECIMAL = re.compile(r"([0-9]+)(?:\.([0-9]{1,9}))?")
_LUMA = np.array([0.2125, 0.7154, 0.0721])  # ITU-R BT.709
_MAPPED_BYTES = 1 << 22  # read before the file is mapped anew, which releases the pages


class StoredFrames(Frames):
    """`shape` is what the sensor expects, if it says."""

    def __init__(self, path: Path, shape: tuple[int, ...] | None, complex_values: bool) -> None:
        self.path, self._shape, self._complex = path, shape, complex_values
        self._opening: dict[str, Any] | None = None
        self.files = _images_in(path) if path.is_dir() else []
        self.order = list(range(len(self.files) or self._guarded(path, self._count)))  # of the frames in the file
        if not self.order:
            raise InputError("holds no frames", path)
        self.ticks = []

    def read(self, indices: range | list[int]) -> Iterator[tuple[int, Measurement]]:
        numbers = [self.order[index] for index in indices]
        raw = self._images(numbers) if self.files else self._array(numbers) if self._is_array else self._pages(numbers)
        for index, number in zip(indices, numbers, strict=True):
            file = self.files[number] if self.files else self.path
            yield self.ticks[index], self._fitted(self._guarded(file, raw.__next__), file, number)

    @property
    def _is_array(self) -> bool:
        return self.path.suffix.lower() == ".npy"

    @staticmethod
    def _guarded(path: Path, action: Any) -> Any:
        try:
            return action()
        except InputError:
            raise
        except Exception as error:  # the libraries raise many kinds on a damaged file
            cause = (
                "it holds pickled objects, or is not a .npy file"
                if "pickle" in str(error) or "objects" in str(error)
                else error
            )
            raise InputError(f"cannot be read as frames: {cause}", path) from None

    def _mapped(self) -> Any:
        if self._opening is not None:  # the header need not be parsed again
            return np.memmap(self.path, mode="r", **self._opening)
        array = np.load(self.path, mmap_mode="r", allow_pickle=False)
        if array.ndim == 0 or array.dtype.kind not in "biufc":
            raise InputError("must hold an array of numbers, with frames along its first axis", self.path)
        shape = (1, *array.shape) if array.shape == self._shape else array.shape
        order = "C" if array.flags.c_contiguous else "F"
        self._opening = {"dtype": array.dtype, "offset": array.offset, "shape": shape, "order": order}
        return array.reshape(shape)

    def _count(self) -> int:
        if self._is_array:
            return len(self._mapped())
        import tifffile

        with tifffile.TiffFile(self.path) as tiff:
            if tiff.is_imagej or tiff.is_ome:
                series = tiff.series[0]
                if len(axes := [axis for axis in series.axes if axis not in "YXS"]) > 1:
                    raise InputError(f"is a stack over {' and '.join(axes)}: save one channel and one plane", self.path)
            return len(tiff.pages) if len(tiff.pages) > 1 else len(self._only_page(tiff))

    def _only_page(self, tiff: Any) -> Any:
        """Writers store three or four frames as the colour planes of one page, unless told otherwise."""
        self._check_size(
            tiff.pages[0].shape[-2:] if tiff.pages[0].axes[0] == "S" else tiff.pages[0].shape[:2], self.path
        )
        array = tiff.asarray()
        return array if array.shape[1:] == self._shape else array[None]

    def _array(self, numbers: list[int]) -> Iterator[Any]:
        mapped, read = np.asarray(self._mapped()), 0
        for number in numbers:
            if read > _MAPPED_BYTES:
                mapped, read = np.asarray(self._mapped()), 0
            read += mapped[number].nbytes
            yield mapped[number]

    def _pages(self, numbers: list[int]) -> Iterator[Any]:
        import imageio.v3 as imageio
        import tifffile

        with tifffile.TiffFile(self.path) as tiff:
            for number in numbers:
                page: Any = tiff.pages[number if len(tiff.pages) > 1 else 0]
                self._check_size((page.imagelength, page.imagewidth), self.path)
                if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.photometric == 3:
                    yield imageio.imread(self.path, index=number, plugin="pillow")  # LZW, JPEG or a palette
                elif len(tiff.pages) == 1:
                    yield self._only_page(tiff)[number]
                else:
                    yield np.moveaxis(page.asarray(), 0, -1) if page.axes[0] == "S" else page.asarray()

    def _images(self, numbers: list[int]) -> Iterator[Any]:
        import imageio.v3 as imageio

        for file in (self.files[number] for number in numbers):
            if file.suffix.lower() in (".tif", ".tiff"):
                single = StoredFrames(file, self._shape, self._complex)
                if len(single.order) > 1:
                    raise InputError(f"has {len(single.order)} pages, and a file in a folder is one frame", file)
                yield next(single._pages([0]))
            else:
                image: Any
                with imageio.imopen(file, "r", plugin="pillow") as image:
                    self._check_size(image.properties(index=0).shape[:2], file)
                    if file.suffix.lower() in _ANIMATED and (count := image.properties(index=...).n_images) > 1:
                        raise InputError(f"has {count} frames, and a file in a folder is one frame", file)
                    yield _as_stored(image.read(index=0), file)

    def _check_size(self, size: tuple[int, ...], file: Path) -> None:
        """Before decoding, so that a huge image is refused without taking the memory."""
        if self._shape is not None and math.prod(size) > 4 * math.prod(self._shape):
            raise self._misfit(size, file)

    def _misfit(self, size: tuple[int, ...], file: Path) -> InputError:
        hint = " (rows, columns; the sensor's pixels are [columns, rows])" if len(self._shape or ()) == 2 else ""
        return InputError(f"has frames of shape {size}, and the sensor needs {self._shape}{hint}", file)

    def _fitted(self, frame: Any, file: Path, number: int) -> Measurement:
        shape = self._shape
        if shape is not None and frame.shape != shape:
            if len(shape) == 2 and frame.shape[:-1] == shape and frame.shape[-1] <= 4:
                frame = _grey(frame)
            elif [size for size in frame.shape if size > 1] == [size for size in shape if size > 1]:
                frame = frame.reshape(shape)
            else:
                raise self._misfit(frame.shape, file)
        if self._complex and frame.dtype.kind != "c":
            raise InputError("has real frames, and the sensor's noise needs complex ones", file)
        if shape is not None and len(shape) == 3 and (frame.dtype.kind == "c" or (frame < 0).any()):
            raise InputError(
                f"scan {number + 1} is not a map of powers: they are real, not negative and not in dB", file
            )
        return np.array(frame, complex if frame.dtype.kind == "c" else float, order="C")


def _images_in(folder: Path) -> list[Path]:
    files = [
        file for file in folder.iterdir() if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")
    ]
    if not files:
        raise InputError(f"holds no images ({', '.join(sorted(IMAGE_SUFFIXES))})", folder)
    # As in t0.25 and t0.5. A padding zero, as in 1.9 and 1.10, shows that the point only joins two counts.
    if any(re.search(r"\d\.\d+0(?!\d)", file.stem) for file in files):
        return sorted(files, key=lambda file: natural(file.stem))
    return sorted(files, key=lambda file: natural(_DECIMAL.sub(_in_nanos, file.stem)))


def _in_nanos(number: re.Match[str]) -> str:
    return f"{number[1]}{number[2] or '':0<9}"


def _as_stored(image: Any, file: Path) -> Any:
    """Pillow cuts 16-bit colour to 8 bits, and stretches a PGM's values to the full range."""
    with file.open("rb") as source:
        head = source.read(1000)
    netpbm = re.match(rb"P([2356])\s+\d+\s+\d+\s+(\d+)", re.sub(rb"#.*", b"", head))
    is_deep = int(netpbm[2]) > 255 if netpbm else head.startswith(b"\x89PNG") and head[24] == 16
    if is_deep and image.dtype == np.uint8:
        raise InputError("has 16-bit colour, of which only 8 bits can be read: save it in grey, or as TIFF", file)
    return np.rint(image * (int(netpbm[2]) / (65_535 if is_deep else 255))) if netpbm else image


def read_pixel_map(path: Path) -> Measurement:
    """One value per pixel, from a .npy file or an image."""
    if not path.is_file():
        raise InputError("no such file", path)
    if path.suffix.lower() == ".npy":
        return StoredFrames._guarded(path, lambda: np.array(np.load(path, mmap_mode="r", allow_pickle=False), float))
    import imageio.v3 as imageio

    return _grey(StoredFrames._guarded(path, lambda: _as_stored(imageio.imread(path, index=0, plugin="pillow"), path)))


def _grey(image: Any) -> Any:
    if image.ndim == 2:
        return image
    return image[..., :3] @ _LUMA if image.shape[-1] >= 3 else image[..., 0]
