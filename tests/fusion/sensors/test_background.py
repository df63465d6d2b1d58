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


@pytest.mark.parametrize("std", [0.4, 0.8, 1.1, 3])
@pytest.mark.parametrize("level", [20.0, 20.25, 20.5])
def test_the_level_of_rounded_values_lies_between_their_steps(level, std):
    frame = np.random.default_rng(1).normal(level, std, (240, 240)).round()
    assert background.within_frame(frame, 24)[0].mean() == pytest.approx(level, abs=0.03)


def test_faint_targets_on_a_tenth_of_the_pixels_move_the_level_less_than_the_mean():
    frame = np.random.default_rng(2).normal(0, 1, (240, 240))
    frame[::2, ::5] += 2.5
    assert background.within_frame(frame, 24)[0].mean() < 0.15  # the mean is 0.25, and the median 0.136


def test_spikes_are_taken_from_heavy_tails_and_hot_pixels_but_not_from_gaussian_noise():
    generator = np.random.default_rng(3)
    plain, heavy = generator.standard_normal((300, 300)), generator.standard_t(3, (300, 300))
    assert background.spikes(plain, 0.8).sum() < 10  # 240 pixels lie beyond three standard deviations
    assert background.spikes(heavy, 0.8)[np.abs(heavy) > 4].mean() > 0.9
    plain[50, 70] = 8
    assert background.spikes(plain, 0.8)[50, 70]
