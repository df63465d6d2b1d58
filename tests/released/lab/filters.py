import numpy as np

import fusion


class Bootstrap(fusion.Filter):
    """A bootstrap particle filter for a target that is always there."""

    particles: int = 5000
    jitter: float = 0.2
    dimensions: int = 4  # how many rows are jittered
    bias: tuple[float, float] = (0, 0)  # taken off the reported position
    smooth: bool = False  # halves the log likelihood

    def check(self, models):
        if len(models) < 2:
            raise fusion.Unfit("the bootstrap filter needs two sensors")

    def start(self, stream):
        return self.prior.draw_births(self.particles, stream)

    def predict(self, state, start, end, stream):
        return self.prior.move(state, start, end, stream)

    def update(self, state, model, measurement, stream):
        generator, rows = stream.generator(), self.dimensions
        log_weights = model.log_likelihood_ratio(measurement, state) / (2 if self.smooth else 1)
        weights = np.exp(log_weights - log_weights.max())
        chosen = generator.choice(self.particles, self.particles, p=weights / weights.sum())
        state = state.take(chosen, axis=1)
        noise = generator.standard_normal((rows, self.particles))
        state[:rows] += self.jitter * state[:rows].std(axis=1, keepdims=True) * noise
        return state

    def estimate(self, state):
        mean = state.mean(axis=1) - np.array([*self.bias, 0, 0])
        return [fusion.Estimate(track=1, existence=1.0, mean=mean, covariance=np.cov(state[:2]))]
