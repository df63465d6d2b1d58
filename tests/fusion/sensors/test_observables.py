import numpy as np
import pytest
from fusion_cases import columns, doppler

from fusion.platforms import Site
from fusion.sensors.quantities import QUANTITIES, Geometry, MeasurementFunction
from fusion.state import PLANE, SPACE

SETTINGS = pytest.mark.parametrize(("layout", "height"), [(PLANE, 0.0), (PLANE, 3.0), (SPACE, 0.0)])


def moving_sites(layout, height):
    sensor, other = np.random.default_rng(1).normal(0, 5, (2, layout.size, 1))
    return Geometry(layout, Site(sensor, height), Site(other, 2 * height), "compass", 0.7)


def test_values_of_a_known_triangle():
    geometry = Geometry(SPACE, Site.fixed((1, 1, 1)), Site.fixed((4, 5, 1)), "compass", 0.5)
    names = ["x", "z", "range", "range_rate", "bearing", "elevation", "bistatic_range", "doppler"]
    found = MeasurementFunction(names, geometry).values(columns([4, 5, 13, 0, 0, 13]))[:, 0]
    assert found == pytest.approx([4, 13, 13, 12, np.degrees(np.arctan(3 / 4)), np.degrees(np.arctan(12 / 5)), 20, -50])


@SETTINGS
@pytest.mark.parametrize("name", QUANTITIES)
def test_derivatives_against_differences(layout, height, name):
    if name == "z" and layout is PLANE:
        name = "y"
    function = MeasurementFunction([name], moving_sites(layout, height))
    states = np.random.default_rng(2).normal(0, 10, (layout.size, 50))
    gradients, hessians = function.derivatives(states)
    for row, step in enumerate(1e-5 * np.eye(layout.size)[:, :, None]):
        slope = (function.values(states + step) - function.values(states - step)) / 2e-5
        curve = (function.derivatives(states + step)[0] - function.derivatives(states - step)[0]) / 2e-5
        assert np.allclose(gradients[:, row], slope, rtol=1e-6, atol=1e-7)
        assert np.allclose(hessians[:, row], curve, rtol=1e-6, atol=1e-7)


@SETTINGS
@pytest.mark.parametrize("poses", [1, 50])
def test_the_compiled_values_are_the_plain_ones(layout, height, poses):
    generator = np.random.default_rng(poses)
    sensor, other = generator.normal(0, 5, (2, layout.size, poses))
    geometry = Geometry(layout, Site(sensor, height), Site(other), "compass", 0.7, generator.uniform(0, 360, poses))
    function = MeasurementFunction([name for name in QUANTITIES if name != "z" or layout is SPACE], geometry)
    states = generator.normal(0, 10, (layout.size + 1, 50))
    assert function.expansion(states)[0] == pytest.approx(function.values(states), abs=1e-9)


def test_states_without_velocity_are_refused():
    with pytest.raises(ValueError, match="need 4 rows"):
        MeasurementFunction(["range_rate"], moving_sites(PLANE, 0.0)).derivatives(np.ones((2, 9)))


def test_a_height_above_the_plane_is_a_height_in_space():
    names = [name for name in QUANTITIES if name != "z"]
    planar, states = moving_sites(PLANE, 3.0), np.random.default_rng(3).normal(0, 10, (4, 20))
    sites = [
        Site(np.insert(site.state, [2, 4], [[site.height], [0]], axis=0)) for site in (planar.sensor, planar.other)
    ]
    spatial = planar._replace(layout=SPACE, sensor=sites[0], other=sites[1])
    expected = MeasurementFunction(names, spatial).values(np.insert(states, [2, 4], 0, axis=0))
    assert MeasurementFunction(names, planar).values(states) == pytest.approx(expected)


def test_fused_doppler_against_its_sum_of_observables():
    model, states = doppler((-200, 300)), np.random.default_rng(5).normal(0, [[900], [900], [30], [30]], (4, 100))
    assert model.values(states) == pytest.approx(model.function.values(states), rel=1e-9)
    for fused, composed in zip(model.derivatives(states), model.function.derivatives(states), strict=True):
        assert np.allclose(fused, composed, rtol=1e-9, atol=1e-14)
