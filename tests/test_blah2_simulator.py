import json

import blah2_simulator as simulator
import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from scipy.interpolate import CubicSpline

EARTH_CENTRED = Transformer.from_crs("EPSG:4979", "EPSG:4978")


@pytest.mark.parametrize("place", [simulator.ORIGIN, (-33.9, 151.2, 11_000), (0, -179.9, -50), (89.9, 20, 3000)])
def test_its_geodesy_agrees_with_pyproj(place):
    lat, lon, alt = place
    point = np.array(EARTH_CENTRED.transform(*place))
    assert simulator.to_earth_centred(*place) == pytest.approx(point, abs=1e-6)
    assert simulator.to_geodetic(*point)[:2] == pytest.approx((lat, lon), abs=1e-11)
    assert simulator.to_geodetic(*point)[2] == pytest.approx(alt, abs=1e-6)

    local = Transformer.from_pipeline(f"+proj=topocentric +ellps=WGS84 +lat_0={lat} +lon_0={lon} +h_0={alt}")
    offset = np.array([9000, -4000, 2500])
    assert local.transform(*(point + offset @ simulator.local_axes(lat, lon))) == pytest.approx(offset, abs=1e-6)


def test_its_logs_hold_the_echoes_of_its_truth(tmp_path):
    folder = simulator.write_recording(tmp_path, seed=1)
    truth = pd.read_csv(folder / "truth.csv", parse_dates=["time"])
    seconds = (truth.time.unique() - pd.Timestamp(0, tz="UTC")).total_seconds()
    points = np.transpose(EARTH_CENTRED.transform(truth.lat, truth.lon, truth.alt)).reshape(121, 4, 3)

    errors, phases, detections, in_view = [], set(), 0, 0
    for receiver, (place, transmitter) in simulator.RECEIVERS.items():
        (log,) = folder.glob(f"{receiver}.*")
        text = log.read_text()
        scans = json.loads(text) if log.suffix == ".detection" else list(map(json.loads, text.splitlines()))
        source, frequency = simulator.TRANSMITTERS[transmitter]
        ends = np.array([EARTH_CENTRED.transform(*each) for each in (source, place)])
        path = sum(np.linalg.norm(points - end, axis=2) for end in ends)
        excess = CubicSpline(seconds, path - np.linalg.norm(ends[0] - ends[1]))
        for scan in scans:
            time = scan["timestamp"] / 1000
            phases.add(scan["timestamp"] % 1000)
            detections += len(scan["delay"])
            expected = np.transpose([excess(time) / 50, -excess(time, 1) * frequency / 299_792_458])
            expected = expected[(abs(expected) <= [60_000 / 50, 250]).all(axis=1)]
            in_view += len(expected)
            found = np.transpose([np.multiply(scan["delay"], 1000 / 50), scan["doppler"]])
            errors += [error for each in expected for error in found - each if np.hypot(*error) < 4]

    assert len(phases) == 6
    assert len(errors) / in_view == pytest.approx(0.85, abs=0.03)
    assert (detections - len(errors)) / 720 == pytest.approx(3, abs=0.25)
    assert np.mean(errors, axis=0) == pytest.approx([0, 0], abs=0.08)
    assert np.std(errors, axis=0) == pytest.approx([1, 1], abs=0.1)
