"""Randomness keyed by name, so that no draw depends on what else was drawn."""

from functools import lru_cache
from hashlib import blake2b

import numpy as np

from fusion.arrays import Floats
from fusion.kernels import draws
from fusion.kernels.threads import over_blocks

_MASK = 2**63 - 1


@lru_cache(maxsize=1 << 16)
def _hashed(text: str) -> int:
    return int.from_bytes(blake2b(text.encode(errors="replace"), digest_size=8).digest(), "little") & _MASK


def _number_of(name: object) -> int:
    return int(name) & _MASK if isinstance(name, np.integer) else _hashed(str(name))


class Stream:
    """A name for random numbers. The same call on the same stream gives the same numbers again,
    so take a `child` for each separate purpose."""

    __slots__ = ("_key", "_names", "_parent")

    def __init__(self, key: int, _names: tuple[object, ...] = ()) -> None:
        self._parent, self._names = key, _names
        self._key: int | None = None

    def child(self, *names: object) -> "Stream":
        return Stream(self._key or self.key, names)

    def of_block(self, start: int) -> "Stream":
        """For the block of a large cloud that begins at `start`."""
        return self.child(start) if start else self

    @property
    def key(self) -> int:
        """Worked out when it is first needed, since many streams are never drawn from."""
        if self._key is None:
            key = self._parent
            for name in self._names:
                number = name & _MASK if type(name) is int else _hashed(name) if type(name) is str else _number_of(name)
                key = draws.child_key(key & _MASK, number)
            self._key = key
        return self._key

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self.key))

    def fraction(self) -> float:
        """One uniform number in [0, 1), from a stream made by `child`."""
        return (self.key >> 10) * 2.0**-53

    def uniform(self, count: int) -> Floats:
        out = np.empty(count)
        over_blocks(draws.fill_uniform, count, self.key, 0.0, 1.0, out)
        return out

    def normal(self, count: int) -> Floats:
        out = np.empty(count)
        over_blocks(draws.fill_normal, count, self.key, 0.0, 1.0, out)
        return out
