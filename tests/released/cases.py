"""The runs whose estimates are pinned: each is a shipped scenario and overrides."""

import testbed

SHIPPED = {
    "doppler": {},
    "field": {},
    "late": {},
    "lattice": {"duration": 300},
    "mesh": {"duration": 48, "network.outages": [{"node": "centre", "start": 32}]},
    "mixed": {},
    "path": {},
    "pixel": {},
    "row": {},
    "scheduling": {},
    "spawn": {},
    "swarm": {},
    "traffic": {},
}
_SHIPPED_CLOUDS = {
    "doppler": ["particles"],
    "mixed": ["both", "doppler", "imager"],
    "pixel": ["bernoulli", "classic"],
    "scheduling": ["information"],
    "spawn": ["joint"],
    "swarm": ["many"],
}

MIXTURE = {"filter": "bernoulli-mixture", "components": 100}
PARTICLE = {"filter": "bernoulli-particle", "particles": 3000}
JUMP = {"filter": "jump-markov", "particles": 3000}
MANY = {"filter": "multi-bernoulli", "components": 100}
ON_DETECTIONS = {"mixture": MIXTURE, "particle": PARTICLE, "jump": JUMP, "many": MANY}
ON_FRAMES = {"particle": PARTICLE, "jump": JUMP, "many": MANY}

SHORT_MESH = {"duration": 32, "network.outages": []}
SWITCHING = {
    "type": "switching",
    "mean_duration": 10,
    "models": [{"type": "constant-velocity", "q": 0.5}, {"type": "coordinated-turn", "turn_rate": 5, "q": 1}],
}
FUSED = {
    f"{name}-{plan['type']}-{rule}": {**tracker, "architecture": {**plan, "period": 4, "rule": rule}}
    for name, tracker in {"mixture": MIXTURE, "particle": PARTICLE}.items()
    for plan in (
        {"type": "consensus", "peers": ["rx-1", "rx-2", "rx-3"]},
        {"type": "hierarchical", "centres": {"rx-2": ["rx-1", "rx-2", "rx-3"], "rx-5": ["rx-4", "rx-5", "rx-6"]}},
    )
    for rule in ("intersection", "average")
}

# name: scenario, overrides, and the strategies that take the place of its own
VARIANTS = {
    "lattice-filters": (
        "lattice",
        {"duration": 100},
        {
            "gated": {"filter": "grid", "gate": 5},
            "peak": {"filter": "peak"},
            "kalman": {"filter": "peak-kalman"},
            "particle": PARTICLE,
        },
    ),
    "peaks": (
        "pixel",
        {"targets.spot.intensity": 60, "prior.intensity": 60},
        {"peak": {"filter": "peak"}, "kalman": {"filter": "peak-kalman", "peak_std": 1}},
    ),
    "switching": (
        "mesh",
        {**SHORT_MESH, "prior.motion": SWITCHING, "targets.aircraft.motion": SWITCHING},
        ON_DETECTIONS,
    ),
    "region": (
        "mesh",
        {
            **SHORT_MESH,
            "region": {"min": [-3000, -3000], "max": [3000, 3000]},
            "targets.aircraft.position": [2600, 500],
            "targets.aircraft.velocity": [20, 0],
        },
        ON_DETECTIONS,
    ),
    "range-and-bearing": ("mesh", {**SHORT_MESH, "sensors.rx.bearing_std": 2}, ON_DETECTIONS),
    "compass-bearing": (
        "doppler",
        {"duration": 120, "sensors.*.bearing_std": 3, "sensors.*.bearings": "compass"},
        {"mixture": MIXTURE, "particle": PARTICLE},
    ),
    "radar-equation": (
        "mesh",
        {**SHORT_MESH, "sensors.rx.detection_probability": {"snr_db": 17, "at_range": 6000}},
        ON_DETECTIONS,
    ),
    "two-transmitters": (
        "mesh",
        {**SHORT_MESH, "transmitters.fm": {"position": [8000, 3000], "frequency": 100e6, "off": [10, 20]}},
        {"mixture": MIXTURE, "many": MANY},
    ),
    "unknown-intensity": ("pixel", {"prior.intensity": {"min": 10, "max": 40}}, ON_FRAMES),
    "blur": (
        "pixel",
        {"sensors.camera.blur": 0.7, "sensors.camera.rotation": 5, "sensors.camera.gain": 4},
        ON_FRAMES,
    ),
    "estimated-background": (
        "pixel",
        {"sensors.camera.background": 50, "sensors.camera.estimate": "frame"},
        {"particle": PARTICLE},
    ),
    "spiky-clutter": (
        "pixel",
        {"sensors.camera.noise": {"type": "k", "std": 8, "shape": 1.5}},
        {"k": PARTICLE, "weibull": {**PARTICLE, "assume": {"sensors.camera.noise.type": "weibull"}}},
    ),
    "detect-above": ("pixel", {}, {name: {**each, "detect_above": 2} for name, each in ON_DETECTIONS.items()}),
    "radar": (
        "spawn",
        {"duration": 26, "prior.spawn": None},
        {
            "many": MANY,
            "particle": PARTICLE,
            "rician": {**PARTICLE, "assume": {"sensors.radar.likelihood": "rician"}},
        },
    ),
    "mcmc-moves": ("mesh", SHORT_MESH, {f"moves-{moves}": {**PARTICLE, "mcmc_moves": moves} for moves in (0, 2)}),
    "roughening": (
        "pixel",
        {},
        {"rough": {**JUMP, "roughening": 0.5}, "two": {**JUMP, "roughening": 0.1, "max_targets": 2}},
    ),
    "large-cloud-on-frames": (
        "pixel",
        {"duration": 14},
        {"particle": {**PARTICLE, "particles": 70_000}, "jump": {**JUMP, "particles": 140_000, "roughening": 0.2}},
    ),
    "large-cloud-on-detections": (
        "doppler",
        {"duration": 60},
        {"particle": {**PARTICLE, "particles": 140_000, "mcmc_moves": 1}},
    ),
    "posterior-fusion": ("mesh", {**SHORT_MESH, "duration": 24}, FUSED),
    "information-schedule": (
        "scheduling",
        {"duration": 120},
        {
            name: {**each, "schedule": {"type": "information", "period": 6}}
            for name, each in {"mixture": MIXTURE, "particle": PARTICLE}.items()
        },
    ),
}

NAMES = [*SHIPPED, *VARIANTS]


def clouds(case):
    """The strategies that resample thousands of particles, or choose their sensors from a sample."""
    if case in SHIPPED:
        return _SHIPPED_CLOUDS.get(case, [])
    return [name for name, each in VARIANTS[case][2].items() if "particles" in each or "schedule" in each]


def run(case):
    if case in SHIPPED:
        return testbed.run(testbed.load(case, SHIPPED[case]), backend="local")
    scenario, overrides, strategies = VARIANTS[case]
    return testbed.run(testbed.load(scenario, {**overrides, "strategies": strategies}), list(strategies), "local")
