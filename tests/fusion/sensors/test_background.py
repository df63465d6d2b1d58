import numpy as np
import pytest

from fusion.sensors import background


class Frames(list):
    def read(self, indices):
        return ((index, self[index]) for index in indices)


def test_a_sloping_background_under_targets_and_dead_pixels():
    generator = np.random.default_rng(0)
    level = 100 + np.add.outer(0.02 * np.arange(100), -0.03 * np.arange(130))
    frame = level + generator.normal(0, 2, level.shape)
    frame[::17, ::13] += 500
    frame[:30, :30] = np.nan
    found, std = background.within_frame(frame, 24)
    assert np.isfinite(found).all()
    assert np.sqrt(np.mean((found - level)[40:] ** 2)) < 0.2
    assert std == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 8, 15, 100])
def test_the_std_of_a_sequence_is_that_of_a_fresh_frame(count):
    generator = np.random.default_rng(count)
    scene = generator.uniform(0, 200, (100, 100))
    *frames, fresh = scene + generator.normal(0, 3, (count + 1, 100, 100))
    level, std = background.over_sequence(Frames(frames))
    assert ((fresh - level) / std).std() == pytest.approx(1, abs=0.06)


def test_a_noisy_pixel_gets_its_own_std():
    frames = np.random.default_rng(1).normal(size=(64, 20, 20))
    frames[:, 3, 4] *= 10
    std = background.over_sequence(Frames(frames))[1]
    assert std[3, 4] == pytest.approx(10, rel=0.35)
    assert np.median(std) == pytest.approx(1, rel=0.05)
