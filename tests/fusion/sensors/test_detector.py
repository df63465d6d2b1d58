import numpy as np
import pytest
from fusion_cases import columns, detector, doppler, pose, stream
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fusion import DetectionModel, Quantity
from fusion.densities.mixture import Mixture
from fusion.filters.updater import Hypotheses
from fusion.platforms import Pose
from fusion.sensors.base import Transmitter
from fusion.sensors.bistatic import SPEED_OF_LIGHT, DopplerReceiver
from fusion.sensors.imager import Imager
from fusion.state import PLANE, SPACE

NOTHING = np.empty((5, 0))


def at_bearings(compass_degrees, distance=1000.0):
    angles = np.radians(compass_degrees)
    return distance * np.array([np.sin(angles), np.cos(angles), 0 * angles, 0 * angles])


def test_a_sector_through_north_bounds_targets_and_clutter():
    keys = {"position": (0, 0), "bearings": "compass", "measures": {"bearing": 1}, "limits": {"bearing": [300, 60]}}
    model = detector(PLANE, **keys, clutter_rate=3000, detection_probability=0.8)
    seen = model.detection_probability(at_bearings(np.array([299.0, 301, 359, 1, 59, 61, 180])))
    assert seen.tolist() == [0, 0.8, 0.8, 0.8, 0.8, 0, 0]
    clutter = model.draw(NOTHING, stream())[:, 0]
    assert clutter.min() >= 0 and clutter.max() < 360
    assert stats.kstest((clutter - 300) % 360, stats.uniform(0, 120).cdf).pvalue > 0.01
    ratio = model.log_likelihood_ratio(np.array([[0.5]]), at_bearings(np.array([359.5])))
    assert np.exp(ratio) == pytest.approx(0.2 + 0.8 * stats.norm.pdf(1) / (3000 / 120))


def test_what_is_not_measured_still_bounds_the_view():
    model = detector(SPACE, position=(0, 0, 10), measures={"bearing": 1}, limits={"range": [5, 50], "z": [0, 20]})
    states = columns(*([*place, 0, 0, 0] for place in ([30, 0, 0], [3, 0, 10], [49.5, 0, 0], [30, 0, 21])))
    assert model.columns == ("bearing",)
    assert model.detection_probability(states).tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize(
    "model",
    [
        detector(
            PLANE, position=(0, 0), measures={"bearing": 1}, limits={"bearing": [350, 1]}, detection_probability=0.9
        ),
        detector(
            PLANE, position=(0, 0), measures={"range": 1}, limits={"bearing": [1, 300]}, detection_probability=0.9
        ),
        detector(
            PLANE, position=(0, 0), measures={"bearing": 1}, limits={"range": [0, 1010]}, detection_probability=0.9
        ),
        doppler((0, 0), position=(0, 0), min_doppler=4, detection_probability=0.9),
    ],
    ids=["measured sector", "other sector", "range", "blind zone"],
)
def test_a_gaussian_across_the_edge_of_the_view_is_missed_by_its_share(model):
    covariance = np.diag([30.0, 30, 2, 2])[:, :, None] ** 2
    mixture = Mixture(np.ones(1), columns([1000, 0, 1, 0]), covariance, np.zeros(1, np.int64))
    expected = 1 - model.detection_probability(mixture.sample(100_000, stream())).mean()
    assert 0.25 < expected < 0.85
    assert Hypotheses(mixture, model, np.empty((0, 1))).weights.sum() == pytest.approx(expected, abs=0.01)


def test_a_receiver_is_blind_near_zero_doppler():
    model = doppler((0, 0), position=(0, 0), frequency=SPEED_OF_LIGHT, min_doppler=20, clutter_rate=4000)
    assert model.detection_probability(columns([500, 0, 9, 0], [500, 0, -11, 0])).tolist() == [0, 1]
    clutter = model.draw(NOTHING, stream())[:, 0]
    assert stats.kstest(np.abs(clutter), stats.uniform(20, 80).cdf).pvalue > 0.01
    assert np.mean(clutter > 0) == pytest.approx(0.5, abs=0.03)
    assert np.exp(model.log_clutter) == pytest.approx(4000 / 160)


def test_bias_is_simulated_and_not_filtered():
    model = detector(PLANE, position=(0, 0), measures={"range": 2, "bearing": 1}, bias={"bearing": 5})
    targets = np.repeat(columns([-1000, 10, 0, 0]), 2000, axis=1)
    scan, values = model.draw(targets, stream()), model.values(targets[:, :1])
    assert values[:, 0] == pytest.approx([1000.05, 179.427], abs=1e-3)
    assert scan.mean(axis=0) == pytest.approx([1000.05, 179.427 + 5 - 360], abs=0.15)
    assert scan.std(axis=0) == pytest.approx([2, 1], rel=0.05)


@pytest.mark.parametrize(("bearings", "expected"), [("compass", 45), ("mathematical", -45)])
def test_bearings_and_offsets_follow_the_heading(bearings, expected):
    """The ship points south, and its sensor stands 10 m ahead and 2 m to port, which is east."""
    keys = {"platform": "ship", "position": (10, 2), "bearings": bearings, "measures": {"range": 1, "bearing": 1}}
    ship, target = {"ship": pose([100, 200, 0, -5], heading=180)}, columns([102 - 30, 190 - 30, 0, 0])
    assert detector(PLANE, **keys, relative_to="heading").at(ship).values(target)[:, 0] == pytest.approx(
        [30 * 2**0.5, expected]
    )
    assert detector(PLANE, **keys).at(ship).values(target)[0] == pytest.approx(np.hypot(110 - 72, 202 - 160))
    assert np.isnan(detector(PLANE, **keys).values(target)).all()


def test_doppler_from_turning_platforms_is_the_rate_at_which_the_path_shortens():
    times, turn = np.array([-1e-4, 0, 1e-4]), 20.0
    ship = Pose(
        np.array([5 * times, 3 * times, 0 * times, *np.outer([5, 3, 0], [1, 1, 1])]),
        30 + turn * times,
        np.full(3, turn),
    )
    orbit = Pose(
        np.array([900 - 70 * times, 0 * times, 4000 + times, *np.outer([-70, 0, 1], [1, 1, 1])]), 0 * times, 0 * times
    )
    keys = {"platform": "ship", "relative_to": "heading", "position": (40, -8, 15), "noise_std": 1, "max_doppler": 999}
    receiver = DopplerReceiver.model_validate({**keys, "range_std": 1, "max_range": 1e5}, context=SPACE)
    transmitter = Transmitter.model_validate({"platform": "orbit", "frequency": SPEED_OF_LIGHT}, context=SPACE)
    poses = {"ship": ship, "orbit": orbit}
    model = receiver.models({"tx": transmitter})["tx"].at(poses)
    states = np.array([300 + 20 * times, -700 + 0 * times, 500 - 4 * times, *np.outer([20, 0, -4], [1, 1, 1])])
    shifts, ranges = model.values(states)
    paths = ranges + model.geometry.baseline
    assert shifts[1] == pytest.approx((paths[0] - paths[2]) / 2e-4, rel=1e-6)
    direct = receiver.model_copy(update={"doppler_against": "direct"}).models({"tx": transmitter})["tx"]
    assert direct.at(poses).values(states)[0, 1] == pytest.approx((ranges[0] - ranges[2]) / 2e-4, rel=1e-6)


def test_an_imager_on_a_platform_looks_straight_down_and_turns_with_it():
    keys = {"pixels": (9, 5), "first_pixel": (-4, -2), "noise": {"type": "gaussian", "std": 1e-6}, "platform": "drone"}
    model = Imager.model_validate({**keys, "relative_to": "heading"}, context=SPACE).models({})[""]
    model, target = model.at({"drone": pose([100, 50, 80, 0, 9, 0], heading=0)}), columns([99, 53, 7, 0, 0, 0, 1])
    frame = model.draw(target, stream())
    assert np.unravel_index(frame.argmax(), frame.shape) == (2 + 1, 4 + 3)
    assert model.log_likelihood_ratio(frame, target) == pytest.approx(0.5e12, rel=1e-4)


class Sonar(DetectionModel):
    """Has only `measure`, as a plug-in would."""

    def __init__(self, exact):
        super().__init__(
            dict(
                zip(
                    exact.columns,
                    (Quantity(std, -180, 180, bool(period)) for std, period, *_ in exact.space),
                    strict=True,
                )
            ),
            1,
            0,
        )
        self.measure, self.state_layout = exact.measure, exact.state_layout

    def measure(self, states): ...


def test_the_gradient_of_a_range_far_from_the_origin():
    model = Sonar(detector(PLANE, position=(500_000, 5_500_000), measures={"range": 20}))
    assert model.derivatives(columns([500_300, 5_500_200, 0, 0]))[0][0, :2, 0] == pytest.approx(
        [0.83205, 0.55470], abs=1e-5
    )


@given(
    st.sampled_from([PLANE, SPACE]),
    st.floats(-6, 6),
    st.sampled_from([0, 1e2, 1e5]),
    st.floats(-6, -1),
    st.integers(0, 99),
)
def test_numerical_derivatives_depend_on_neither_the_origin_nor_the_unit(layout, power, away, precision, seed):
    unit, generator = 10.0**power, np.random.default_rng(seed)
    site, noise = unit * away * np.ones(layout.dimensions), unit * 10.0**precision
    exact = detector(layout, position=site.tolist(), measures={"range": noise, "range_rate": noise, "bearing": 1})
    relative = generator.normal(size=(layout.size, 6))
    relative[1:, 0], relative[layout.velocity, 1] = 0, relative[layout.position, 1]  # on an axis; flying straight away
    states = unit * relative + np.append(site, 0 * site)[:, None]
    for found, expected in zip(Sonar(exact).derivatives(states), exact.derivatives(states), strict=True):
        sizes = np.abs(expected).reshape(3, -1).max(axis=1)
        assert (np.abs(found - expected).reshape(3, -1).max(axis=1) < 1e-3 * sizes).all()
