"""Seeded chance, one stream for each source."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain, repeat

import numpy as np
from numpy.typing import NDArray

from twin.model.spread import Spread

AT_ONCE = 256  # NumPy draws this many in about the time of ten single ones


def _in_blocks(block: Callable[[], NDArray[np.float64]]) -> Iterator[float]:
    return chain.from_iterable(block().tolist() for _ in repeat(None))


class RandomStream:
    """Its draws depend on the seed and its name alone, so changing one source leaves the others as they were."""

    def __init__(self, seed: int, *name: str) -> None:
        self._seed, self._name = seed, name

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=list("/".join(self._name).encode())))

    def draw(self, spread: Spread, times: int = 1) -> float:
        """The sum of that many draws, which is itself one gamma draw."""
        if spread.sd <= 1e-9 * spread.mean:
            return times * spread.mean
        shape = (spread.mean / spread.sd) ** 2
        return self.rng.standard_gamma(times * shape) * spread.mean / shape

    def draws(self, spread: Spread) -> Iterator[float]:
        """One after another, without end."""
        if spread.sd <= 1e-9 * spread.mean:
            return repeat(spread.mean)
        shape = (spread.mean / spread.sd) ** 2
        return _in_blocks(lambda: self.rng.standard_gamma(shape, AT_ONCE) * spread.mean / shape)

    def pieces(self, spread: Spread) -> Iterator[int]:
        """Whole numbers from 1 up. Only what is above 1 scatters, so small batches keep their mean."""
        if spread.mean <= 1:
            return repeat(1)
        return (1 + round(extra) for extra in self.draws(spread.but(mean=spread.mean - 1)))

    def weibulls(self, shape: float) -> Iterator[float]:
        """With mean 1. Shape 1 is the exponential."""
        return _in_blocks(lambda: self.rng.weibull(shape, AT_ONCE) / math.gamma(1 + 1 / shape))

    def normal(self, sd: float) -> float:
        return sd * self.rng.standard_normal()

    def among(self, count: int, share: float) -> int:
        """How many of these pieces a chance strikes."""
        return int(self.rng.binomial(count, share))
