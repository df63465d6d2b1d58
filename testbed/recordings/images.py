"""Decoding images to the values that they store, with any colours along the last axis."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError

IMAGE_SUFFIXES = {".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp", ".gif"}
_ANIMATED = (".gif", ".png", ".webp")
_LUMA = np.array([0.2125, 0.7154, 0.0721])  # ITU-R BT.709

# Called with the rows and columns before decoding, so that a huge image is refused without taking the memory.
SizeCheck = Callable[[tuple[int, ...], Path], None]


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        is_pickle = "pickle" in str(error) or "objects" in str(error)
        cause = "it holds pickled objects, or is not a .npy file" if is_pickle else error
        raise InputError(f"cannot be read as frames: {cause}", path) from None


def read_image(file: Path, check_size: SizeCheck) -> Any:
    """A file that holds one image."""
    if file.suffix.lower() in (".tif", ".tiff"):
        import tifffile

        with tifffile.TiffFile(file) as tiff:
            if len(numbers := frame_pages(tiff, file)) > 1:
                raise InputError(f"has {len(numbers)} pages, where one image is needed", file)
            return read_page(tiff.pages[numbers[0]], file, check_size)
    import imageio.v3 as imageio

    with imageio.imopen(file, "r", plugin="pillow") as image:
        check_size(image.properties(index=0).shape[:2], file)
        # imageio's annotations leave out `index=...` and the options of its Pillow plug-in.
        if file.suffix.lower() in _ANIMATED and (count := image.properties(index=...).n_images or 1) > 1:  # type: ignore[arg-type]
            raise InputError(f"has {count} frames, where one image is needed", file)
        is_for_print = image.metadata(index=0)["mode"] == "CMYK"
        return _as_stored(image.read(index=0, mode="RGB" if is_for_print else None), file)  # type: ignore[call-arg]


def frame_pages(tiff: Any, file: Path) -> list[int]:
    """The numbers of the pages that are not thumbnails."""
    first, *others = tiff.series
    axes = [axis for axis, size in zip(first.axes, first.shape, strict=True) if axis not in "YXS" and size > 1]
    if len(axes) > 1:
        raise InputError(f"is a stack over {' and '.join(axes)}: save one channel and one plane", file)
    if not tiff.is_ome:
        return [number for number, page in enumerate(tiff.pages) if not page.keyframe.is_reduced] or [0]
    if len(first) > 1 and any(each.keyframe.shape == first.keyframe.shape for each in others):
        raise InputError("holds several series of frames: save one", file)
    return [number for number, page in enumerate(tiff.pages) if page.shape == first.keyframe.shape]


def read_page(page: Any, file: Path, check_size: SizeCheck) -> Any:
    """Of a TIFF. Values are kept where the file only says how to show them: ImageJ's colours, or least as white."""
    page, kinds = page.aspage(), page.keyframe.photometric
    check_size((page.imagelength, page.imagewidth), file)
    if page.photometric == kinds.SEPARATED or (page.photometric == kinds.YCBCR and page.compression.name != "JPEG"):
        import imageio.v3 as imageio

        return imageio.imread(file, index=page.index, plugin="pillow", mode="RGB")
    values = page.asarray()
    if page.photometric == kinds.PALETTE and not page.parent.is_imagej:
        return page.colormap.T[values.astype(np.intp)] >> (8 if page.colormap.max() > 255 else 0)
    return np.moveaxis(values, 0, -1) if page.axes[0] == "S" else values


def is_shown_turned(file: Path) -> bool:
    """Whether its orientation tag makes viewers turn or flip it."""
    from PIL import ExifTags, Image

    with suppress(Exception), Image.open(file) as image:  # a damaged file is refused when its frames are read
        return image.getexif().get(ExifTags.Base.Orientation, 1) > 1
    return False


def _as_stored(image: Any, file: Path) -> Any:
    """Pillow cuts 16-bit colour to 8 bits, and stretches a PGM's values to the full range."""
    with file.open("rb") as source:
        head = source.read(1000)
    if head.startswith(b"\x89PNG") and head[24] == 16 and image.dtype == np.uint8:
        import imagecodecs

        return imagecodecs.png_decode(file.read_bytes())
    netpbm = re.match(rb"P[2356]\s+\d+\s+\d+\s+(\d+)", re.sub(rb"#.*", b"", head))
    if netpbm is None:
        return image
    is_deep = int(netpbm[1]) > 255
    if is_deep and image.dtype == np.uint8:
        raise InputError("has 16-bit colour, of which only 8 bits can be read: save it as PNG or TIFF", file)
    return np.rint(image * (int(netpbm[1]) / (65_535 if is_deep else 255)))


def grey(image: Any) -> Any:
    if image.ndim == 2:
        return image
    return image[..., :3] @ _LUMA if image.shape[-1] >= 3 else image[..., 0]
