import numpy as np
import pytest
from fusion_cases import columns, imager, make_prior, stream

from fusion.sensors.thresholded import Thresholded

KINDS = {"point": {}, "blur": {"blur": 1.5}, "narrow blur": {"blur": 0.7}, "signature": {"signature": np.ones((3, 3))}}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", [2.5, 3.2])
def test_false_detections_come_at_the_stated_rate(kind, level):
    image = imager(pixels=(400, 400), **KINDS[kind])
    model = Thresholded(image, level, make_prior(intensity=3))
    counts = [len(model.detect(image.draw(np.empty((5, 0)), stream(trial)))) for trial in range(6)]
    assert np.mean(counts) == pytest.approx(model.clutter_rate, rel=0.2)


@pytest.mark.parametrize(("kind", "intensity"), [("point", 4), ("blur", 21), ("narrow blur", 10), ("signature", 1.33)])
def test_targets_are_detected_at_the_stated_rate_and_accuracy(kind, intensity):
    image, generator, errors = imager(pixels=(16, 14), **KINDS[kind]), np.random.default_rng(0), []
    model = Thresholded(image, 3.5, make_prior(intensity=intensity))
    for trial in range(600):
        target = columns([*generator.uniform(6, 8, 2), 0, 0, intensity])
        offsets = model.detect(image.draw(target, stream(trial))) - model.values(target).T
        errors.extend(offsets[np.abs(offsets).max(axis=1) < 2.5][:1])
    assert len(errors) / 600 == pytest.approx(model.detection_probability(target)[0], abs=0.13)
    assert np.std(errors, axis=0) == pytest.approx(model.space[:, 0], rel=0.25)
