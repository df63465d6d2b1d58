import numpy as np
import pytest
from fusion_cases import columns, imager, make_prior, stream, uniform

from fusion.filters.grid import Grid

CASES = {
    "line": ((80, 1), (4, 0), (0.4, 0), 1.0),
    "plane": ((12, 9), (1, -1), (0.3, 0.1), 0.95),
    "backwards": ((7, 5), (-2, 0), (0.5, 0.2), 0.9),
    "straight out": ((4, 3), (9, -9), (0.1, 0.1), 1.0),
}


def lattice_prior(shape, drift, chances, survival, intensity=2.0, birth=0.3):
    box = (-0.5, -0.5), (shape[0] - 0.5, shape[1] - 0.5)
    motion = {"type": "lattice-walk", "drift": drift, "step_probability": chances}
    settings = {"intensity": intensity, "birth_probability": birth, "survival_probability": survival}
    return make_prior(uniform(*box), region=box, motion=motion, **settings)


def dense_transition(shape, drift, chances, survival):
    """Row: the cell now, in the order of a flattened frame, and then no target; column: the same, next."""
    along_x, along_y = (
        sum(weight * np.eye(size, k=shift + step) for step, weight in ((-1, chance), (0, 1 - 2 * chance), (1, chance)))
        for size, shift, chance in zip(shape, drift, chances, strict=True)
    )
    matrix = np.pad(survival * np.kron(along_y, along_x), (0, 1))
    matrix[-1, :-1] = 0.3 / np.prod(shape)
    matrix[:, -1] = 1 - matrix.sum(axis=1)
    return matrix


def largest_difference(name):
    shape, generator = CASES[name][0], np.random.default_rng(0)
    chosen = Grid(prior=lattice_prior(*CASES[name]))
    model = imager(pixels=shape)
    matrix = dense_transition(*CASES[name])
    state, dense, truth, time, worst = chosen.start(stream()), np.eye(len(matrix))[-1], -1, 0, 0.0
    for gap in generator.integers(1, 3, 150).tolist():
        power = np.maximum(np.linalg.matrix_power(matrix, gap), 0)
        truth = generator.choice(len(matrix), p=power[truth])
        frame = generator.normal(size=len(matrix) - 1) + 2 * np.eye(len(matrix))[truth, :-1]
        dense = dense @ power * np.append(np.exp(2 * frame - 2), 1)
        dense /= dense.sum()
        state = chosen.predict(state, time, time := time + gap, stream())
        state = chosen.update(state, model, frame.reshape(shape[::-1]), stream())
        worst = max(worst, np.abs(np.append(state.cells.T, state.absent) - dense).max())
        (estimate,), best = chosen.estimate(state), dense[:-1].argmax()
        assert (estimate.existence, *estimate.mean[:2]) == pytest.approx((1 - dense[-1], *divmod(best, shape[0])[::-1]))
    return worst


@pytest.mark.parametrize("name", CASES)
def test_against_a_dense_transition_matrix(name):
    assert largest_difference(name) < 1e-6


def test_a_gate_follows_a_target_and_opens_for_the_next():
    prior, model = lattice_prior((40, 30), (1, 0), (0.2, 0.2), 0.99, 7.0, 0.1), imager(pixels=(40, 30))
    filters, sizes = [Grid(prior=prior), Grid(prior=prior, gate=3)], []
    states = [each.start(stream()) for each in filters]
    for time, place in enumerate(
        [(30 + step, 1) for step in range(10)] + [None] * 2 + [(step, 20) for step in range(8)]
    ):
        frame = model.draw(columns([*place, 0, 0, 7]) if place else np.empty((5, 0)), stream(time))
        for index, each in enumerate(filters):
            predicted = each.predict(states[index], time, time + 1, stream())
            assert predicted.absent + predicted.cells.sum() == pytest.approx(1)
            states[index] = each.update(predicted, model, frame, stream())
        (exact,), (gated,) = (each.estimate(state) for each, state in zip(filters, states, strict=True))
        assert gated.existence == pytest.approx(exact.existence, abs=0.01)
        assert not place or tuple(gated.mean[:2]) == place
        sizes.append(states[1].cells.size)
    assert max(sizes[5], sizes[-1]) <= 49 < sizes[11]
