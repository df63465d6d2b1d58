import numpy as np

import fusion


class Distance(fusion.DetectionModel):
    """Has only `measure`, so its derivatives are numerical."""

    def __init__(self, sonar):
        distance = fusion.Quantity(std=sonar.std, low=sonar.limits[0], high=sonar.limits[1])
        super().__init__({"distance": distance}, detection_probability=0.9, clutter_rate=sonar.clutter_rate)
        self.site, self.height, self.bias = sonar.position, sonar.height, sonar.bias

    def measure(self, states):
        x, y = states[:2]
        return np.sqrt((x - self.site[0]) ** 2 + (y - self.site[1]) ** 2 + self.height**2)[None] + self.bias


class Sonar(fusion.Sensor):
    position: tuple[float, float]
    std: float = 20
    clutter_rate: float = 0.5
    height: float = 0
    limits: tuple[float, float] = (0, 20_000)
    bias: float = 0  # known to the filters

    def models(self, transmitters):
        return {"": Distance(self)}


class Angle(fusion.DetectionModel):
    """An angle that wraps, with numerical derivatives."""

    def __init__(self, finder):
        std = {"mast": 1.0, "buoy": 3.0}[finder.platform]
        angle = fusion.Quantity(std=std, low=-180, high=180, wraps=True)
        super().__init__({"angle": angle}, detection_probability=0.95, clutter_rate=0.3)
        self.pose = (*finder.position, finder.relative_to)

    def measure(self, states):
        x, y, zero = self.pose
        return np.degrees(np.arctan2(states[1] - y, states[0] - x))[None] - zero


class DirectionFinder(fusion.Sensor):
    position: tuple[float, float]
    platform: str = "mast"  # what it is mounted on, which sets its noise
    relative_to: float = 0  # the direction that reads zero (degrees)

    def models(self, transmitters):
        return {"": Angle(self)}


class RangeAndAngle(fusion.DetectionModel):
    """Two quantities, of which one wraps, with derivatives of its own."""

    def __init__(self, scanner):
        quantities = {
            "range": fusion.Quantity(std=15, low=scanner.limits["near"], high=scanner.limits["far"]),
            "bearing": fusion.Quantity(std=0.02, low=0, high=2 * np.pi, wraps=True),
        }
        super().__init__(quantities, detection_probability=0.85, clutter_rate=1)
        self.at = np.array(scanner.position)[:, None]
        self.height = scanner.height / 100
        self.bias = np.array([scanner.bias.get(name, 0.0) for name in quantities])[:, None]
        self.zero = {"east": 0.0, "heading": 0.25}[scanner.relative_to]

    def measure(self, states):
        x, y = states[:2] - self.at
        return np.array([np.sqrt(x**2 + y**2 + self.height**2), np.arctan2(y, x) - self.zero]) + self.bias

    def derivatives(self, states):
        x, y = offset = states[:2] - self.at
        flat = x**2 + y**2
        slant = np.sqrt(flat + self.height**2)
        gradients, hessians = np.zeros((2, 4, len(x))), np.zeros((2, 4, 4, len(x)))
        gradients[0, :2] = offset / slant
        gradients[1, :2] = np.array([-y, x]) / flat
        hessians[0, :2, :2] = np.eye(2)[:, :, None] / slant - offset[:, None] * offset[None] / slant**3
        hessians[1, :2, :2] = np.array([[2 * x * y, y**2 - x**2], [y**2 - x**2, -2 * x * y]]) / flat**2
        return gradients, hessians


class Scanner(fusion.Sensor):
    position: tuple[float, float]
    height: float = 0  # (cm)
    limits: dict[str, float] = {"near": 0, "far": 5000}
    bias: dict[str, float] = {}  # known to the filters
    relative_to: str = "east"

    def models(self, transmitters):
        return {"": RangeAndAngle(self)}


class Loudness:
    """Not a detection: a grid of microphones, each of which hears the targets near it."""

    columns = ()

    def __init__(self, carpet):
        self.pose = "flat"
        self.dimensions = carpet.dimensions
        self.site = np.indices(carpet.dimensions).reshape(2, -1) * carpet.spacing + np.array(carpet.position)[:, None]
        self.height, self.width = carpet.height, carpet.spacing

    def at(self, states):
        """What each microphone hears of each state."""
        squares = ((self.site[:, :, None] - states[:2, None]) ** 2).sum(axis=0)
        return self.height * np.exp(-squares / (2 * self.width**2))

    def draw(self, targets, stream):
        heard = self.at(targets).sum(axis=1).reshape(self.dimensions)
        return heard + stream.generator().standard_normal(self.dimensions)

    def log_likelihood_ratio(self, measurement, states):
        signal = self.at(states)
        return measurement.ravel() @ signal - (signal**2).sum(axis=0) / 2


class Carpet(fusion.Sensor):
    position: tuple[float, float]
    spacing: float = 200
    dimensions: tuple[int, int] = (2, 2)  # microphones along x and y
    height: float = 1  # of a target's peak, in standard deviations of the noise

    def models(self, transmitters):
        return {"": Loudness(self)}
