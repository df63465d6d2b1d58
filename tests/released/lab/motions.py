import numpy as np

import fusion


class Damped(fusion.LinearMotion):
    """The velocity decays."""

    time_constant: float = 100
    q: float = 0.1
    dimensions: int = 2  # how many axes are disturbed

    def transition(self, gap):
        left = np.exp(-gap / self.time_constant)
        matrix = np.array([[1, self.time_constant * (1 - left)], [0, left]])
        noise = self.q * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])
        return np.kron(matrix, np.eye(2)), np.kron(noise, np.diag([1.0, float(self.dimensions > 1)]))


class Drifting(fusion.Motion):
    """Carried by a current, with heavy-tailed kicks and a top speed."""

    bias: tuple[float, float] = (0, 0)  # the current
    limits: float = 10  # of each component of the velocity

    def move(self, states, start, end, stream):
        x, y, vx, vy, *rest = states
        gap = end - start
        kicks = 0.2 * np.sqrt(gap) * stream.child("kicks").generator().laplace(size=(2, len(x)))
        velocity = np.clip(np.array([vx, vy]) + kicks, -self.limits, self.limits)
        return np.array([x + gap * (vx + self.bias[0]), y + gap * (vy + self.bias[1]), *velocity, *rest])
