import numpy as np
import pytest
from fusion_cases import columns, doppler, make_prior, normal, stream
from scipy import stats

from fusion import DetectionModel
from fusion.bounds import expected_information

STATES = make_prior(normal(0, 1500), normal(0, 40)).draw_births(2500, stream())
KINDS = [
    {},
    {"range_std": 50, "max_range": 4000},
    {"bearing_std": 3, "detection_probability": {"snr_db": 13, "at_range": 1500}},
    {"range_std": 50, "max_range": 4000, "bearing_std": 3, "bearings": "compass"},
]


@pytest.fixture(params=KINDS, ids=["doppler", "range", "bearing", "all"])
def model(request):
    return doppler((-200, 300), **{"detection_probability": 0.9, "clutter_rate": 40, **request.param})


def test_measured_values():
    target, settings = columns([3, 4, 0, 10]), {"position": (3, 0), "range_std": 1, "max_range": 99, "bearing_std": 1}
    assert doppler(**settings).values(target)[1:, 0] == pytest.approx([6, 90])
    assert doppler(**settings, bearings="compass").values(columns([0, 0, 0, 0]))[2, 0] == pytest.approx(270)


def test_doppler_is_the_rate_at_which_the_path_shortens():
    model, step = doppler(range_std=1, max_range=1e9), np.vstack([STATES[2:], 0 * STATES[2:]]) * 1e-3
    shortening = (model.values(STATES - step)[1] - model.values(STATES + step)[1]) / 2e-3
    assert np.allclose(model.values(STATES)[0], shortening / model.wavelength, atol=1e-3)


def test_derivatives_against_differences(model):
    states = STATES[:, :100].copy()
    (gradients, hessians), differences = model.derivatives(states), DetectionModel.derivatives(model, states)
    sizes = np.maximum(np.abs(states), 1)  # rounding in the differences grows as their steps shrink
    assert np.allclose(gradients * sizes, differences[0] * sizes, rtol=1e-4, atol=1e-4)
    assert np.allclose(hessians * sizes * sizes[:, None], differences[1] * sizes * sizes[:, None], rtol=1e-3, atol=1e-3)


def test_expected_information_against_the_gradients(model):
    scans = np.linspace(0, 2, STATES.shape[1])
    expected = scans * model.detection_probability(STATES) * model.information(STATES)
    assert 0 < np.count_nonzero(model.detection_probability(STATES)) < STATES.shape[1]
    assert np.allclose(expected_information(model, STATES, scans), expected, rtol=1e-5, atol=1e-9)


def test_likelihood_ratio_against_a_plain_sum(model):
    scan = model.draw(STATES[:, :30].copy(), stream("scan"))[::-1].copy()
    errors = scan[:, :, None] - model.values(STATES)
    if "bearing" in model.columns:
        errors[:, -1] = (errors[:, -1] + 180) % 360 - 180
    densities = stats.norm.pdf(errors, scale=model.space[:, :1]).prod(axis=1).sum(axis=0)
    seen, clutter = model.detection_probability(STATES), 40 / np.prod(model.space[:, 3] - model.space[:, 2])
    expected = np.log(1 - seen + seen * densities / clutter)
    assert np.allclose(model.log_likelihood_ratio(scan, STATES), expected, rtol=0, atol=1e-5)
    tiled = model.log_likelihood_ratio(scan, np.tile(STATES, 27))
    assert np.allclose(tiled, np.tile(expected, 27), rtol=0, atol=1e-5)


def test_a_target_beyond_the_limits_is_not_detected():
    model, fast = doppler(), columns([5000, 0, -60, 0])
    assert not len(model.draw(fast, stream()))
    assert model.log_likelihood_ratio(np.array([[99.0]]), fast) == pytest.approx([0], abs=1e-6)


def test_radar_equation():
    model = doppler(position=(0, 0), detection_probability={"snr_db": 20, "at_range": 1000})
    found = model.detection_probability(columns([1000, 0, 0, 0], [0, 2000, 0, 0]))
    assert found == pytest.approx(stats.expon(scale=[101, 1 + 100 / 16]).sf(stats.expon.isf(1e-4)))
