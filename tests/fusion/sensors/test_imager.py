import numpy as np
import pytest
from fusion_cases import columns, imager, make_prior, stream, uniform
from scipy.special import kv

from fusion.sensors.cells import CellModel

STD = np.random.default_rng(0).uniform(0.5, 2, (9, 12))
COMMON = {"noise": {"type": "gaussian", "std": STD}, "background": 3 * STD, "dead_pixels": [(2, 5)], "gain": -1.5}
PLACED = {"first_pixel": (2, -1), "rotation": 25, "pixel_size": (0.8, 1.1)}
KINDS = {
    "point": {},
    "point, placed": PLACED,
    "blur": {"blur": 0.9},
    "blur, placed": {"blur": 0.7, **PLACED},
    "blur wider than the image": {"blur": 3},
    "signature": {"signature": [[0, 0.5, 0.1], [0.3, 1, 0.6], [0, 0.2, 0]], **PLACED},
}
STATES = make_prior(uniform(-5, 15), intensity=uniform(1, 4)).draw_births(600, stream())


def dense_signature(settings, state, reach=3):
    """From the distances in the plane, and cut where the filters cut it."""
    angle, sizes = np.radians(settings.rotation), np.array(settings.pixel_size)
    offset = complex(*(state[:2] - settings.first_pixel)) * np.exp(-1j * angle)
    place = np.array([offset.real, offset.imag]) / sizes
    grid = np.indices(settings.pixels[::-1])[::-1].transpose(1, 2, 0)
    steps = (grid - np.floor(place + 0.5)).astype(int)
    if settings.blur:
        shape = np.exp(-(((grid - place) * sizes) ** 2).sum(axis=2) / (2 * settings.blur**2))
        shape *= (np.abs(steps) <= np.ceil(reach * settings.blur / sizes - 0.5)).all(axis=2)
        shape *= sizes.prod() / (2 * np.pi * settings.blur**2)
    elif settings.signature is not None:
        shape = np.pad(settings.signature, 1)[tuple(np.clip(steps + 2, 0, 4).transpose(2, 0, 1)[::-1])]
    else:
        shape = (steps == 0).all(axis=2)
    return settings.gain * state[4] * shape


def gaussian_ratio(frame, signal):
    residual = frame - 3 * STD
    terms = (residual**2 - (residual - signal) ** 2) / (2 * STD**2)
    terms[5, 2] = 0
    return np.nansum(terms)


@pytest.fixture(params=KINDS)
def scene(request):
    model = imager(**COMMON, **KINDS[request.param])
    frame = model.draw(STATES[:, :20].copy(), stream("frame"))
    frame[7, 7] = np.nan
    return model, frame, np.array([dense_signature(model.imager, state) for state in STATES.T])


def test_fast_and_general_ratios_against_a_dense_sum(scene):
    model, frame, signatures = scene
    expected = [gaussian_ratio(frame, signal) for signal in signatures]
    assert model.log_likelihood_ratio(frame, STATES) == pytest.approx(expected, abs=1e-5)
    assert model.joint_log_likelihood_ratio(frame, [STATES]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_ratios_in_even_noise_against_a_dense_sum(kind):
    model = imager(noise={"type": "gaussian", "std": 2}, **KINDS[kind])
    frame = model.draw(STATES[:, :20].copy(), stream("frame"))
    signatures = np.array([dense_signature(model.imager, state) for state in STATES.T])
    expected = (signatures * (frame - signatures / 2)).sum(axis=(1, 2)) / 4
    assert model.log_likelihood_ratio(frame, STATES) == pytest.approx(expected, abs=1e-5)


def test_overlapping_targets_add_their_signals(scene):
    model, frame, signatures = scene
    beside = STATES + np.array([[0.4], [0.2], [0], [0], [1]])
    both = signatures + [dense_signature(model.imager, state) for state in beside.T]
    expected = [gaussian_ratio(frame, signal) for signal in both]
    assert model.joint_log_likelihood_ratio(frame, [STATES, beside]) == pytest.approx(expected, abs=1e-5)
    others = np.zeros(model.shape)
    model.add_signal(others, STATES, np.full(600, 0.1))
    assert others == pytest.approx(0.1 * signatures.sum(axis=0))
    expected = [gaussian_ratio(frame, others + signal) - gaussian_ratio(frame, others) for signal in signatures]
    assert model.log_likelihood_ratio(frame, STATES, others) == pytest.approx(expected, abs=1e-5)


def test_ratios_at_centres_against_the_general_path(scene):
    model, frame, signatures = scene
    others = signatures[:50].sum(axis=0)
    expected = CellModel.ratios_at_centres(model, frame, 2.0, others)
    assert model.ratios_at_centres(frame, 2.0, others).ravel() == pytest.approx(expected, abs=1e-5)
    assert np.array_equal(model.cell_of(model.cell_states()), np.arange(108))


def test_states_without_an_intensity_have_one_of_1(scene):
    model, frame, _ = scene
    unit = np.vstack([STATES[:4], np.ones(600)])
    assert model.log_likelihood_ratio(frame, STATES[:4]) == pytest.approx(model.log_likelihood_ratio(frame, unit))
    assert np.allclose(model.information(STATES[:4]), model.information(unit))


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_holds_the_signatures(kind):
    model, targets = imager(**KINDS[kind]), STATES[:, :30].copy()
    difference = model.draw(targets, stream()) - model.draw(targets[:, :0].copy(), stream())
    assert difference == pytest.approx(sum(dense_signature(model.imager, state, 99) for state in targets.T), abs=1e-6)


def test_k_ratio_against_its_formula():
    model = imager(noise={"type": "k", "shape": 1.5, "std": 2, "window": 2}, blur=0.8)
    frame = model.draw(STATES[:, :9].copy(), stream())

    def log_density(residual):
        scaled = np.sqrt(3 * (np.abs(residual.reshape(-1, 2) / 2) ** 2).sum(axis=1))
        return np.log(scaled**-0.5 * kv(0.5, scaled)).sum()

    expected = [log_density(frame - dense_signature(model.imager, state)) - log_density(frame) for state in STATES.T]
    assert model.log_likelihood_ratio(frame, STATES) == pytest.approx(expected, abs=1e-3)


def test_information_against_differences():
    model = imager(pixels=(30, 30), blur=1.3, gain=2, noise={"type": "gaussian", "std": 3}, **PLACED)
    state, steps = np.array([*model.imager.site, 0, 0, 5]), 1e-4 * np.eye(5)[:4]
    signal = [[dense_signature(model.imager, state + sign * step, 99).ravel() for step in steps] for sign in (1, -1)]
    slopes = np.subtract(*signal) / 2e-4 / 3
    assert model.information(columns(state))[:, :, 0] == pytest.approx(slopes @ slopes.T, rel=1e-3, abs=1e-4)


def test_frames_are_dropped_at_their_rate():
    model = imager(drop_probability=0.3)
    dropped = [model.draw(np.empty((5, 0)), stream(trial)) is None for trial in range(1000)]
    assert np.mean(dropped) == pytest.approx(0.3, abs=0.05)
