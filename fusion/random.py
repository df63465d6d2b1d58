"""Randomness keyed by name, so that no draw depends on what else was drawn."""

from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.kernels import draws
from fusion.kernels.compile import over_blocks


class Stream(NamedTuple):
    """A name for random numbers. The same call on the same stream gives the same numbers again,
    so take a `child` for each separate purpose."""

    key: int

    def child(self, *names: object) -> "Stream":
        path = "\0".join([str(self.key), *map(str, names)])
        return Stream(int.from_bytes(blake2b(path.encode(), digest_size=8).digest(), "little") >> 1)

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
