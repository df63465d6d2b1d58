"""Randomness keyed by name, so that no draw depends on what else was drawn."""

from functools import lru_cache
from hashlib import blake2b

import numpy as np

from fusion.arrays import Floats
from fusion.kernels import draws
from fusion.kernels.threads import over_blocks

_MASK = 2**63 - 1
_SPREAD_1, _SPREAD_2 = 0xA0761D6478BD642F, 0xE7037ED1A0B428DB


def _number_of(name: object) -> int:
    return _hashed(name) if type(name) is str else int(name) if isinstance(name, np.integer) else _hashed(str(name))


@lru_cache(maxsize=1 << 16)
def _hashed(name: str) -> int:
    return int.from_bytes(blake2b(name.encode(errors="replace"), digest_size=8).digest(), "little")


class Stream:
    """A name for random numbers. The same call on the same stream gives the same numbers again,
    so take a `child` for each separate purpose."""

    __slots__ = ("_key", "_names", "_parent")

    def __init__(self, key: int, _names: tuple[object, ...] = ()) -> None:
        self._parent, self._names = key, _names
        self._key: int | None = None

    def child(self, *names: object) -> "Stream":
        return Stream(self._key or self.key, names)

    @property
    def key(self) -> int:
        """Worked out when it is first needed, since many streams are never drawn from."""
        if self._key is None:
            key = self._parent
            for name in self._names:
                # Multiplying and folding mixes as well as hashing the names would, and is several times quicker.
                key = (key ^ _SPREAD_2) * _SPREAD_1
                number = name if type(name) is int else _number_of(name)
                key = ((key ^ key >> 64 ^ number) & _MASK) * _SPREAD_2
                key = (key ^ key >> 64) & _MASK
                key = (key ^ key >> 31) * _SPREAD_1 & _MASK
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
