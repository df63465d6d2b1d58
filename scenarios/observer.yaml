description: A patrol boat that measures only bearings turns twice, and so finds how far away a freighter is.
duration: 1800
seed: 1

targets:
  freighter:
    position: {mean: [6000, 5000], std: 1000}
    velocity: {mean: [-3, -1], std: 1}
    motion: {type: constant-velocity, q: 1e-5, step: 10}

platforms:
  boat:
    position: [0, 0]
    velocity: [5, -3]
    manoeuvres:  # without these, a near and slow target would look like a far and fast one
      - {start: 500, end: 620, turn_rate: 1.2}
      - {start: 1150, end: 1250, turn_rate: -1.2}

sensors:
  sonar:
    type: detector
    platform: boat
    period: 10
    bearings: compass
    relative_to: heading
    measures: {bearing: 1}
    detection_probability: 0.9
    clutter_rate: 0.5

prior:
  motion: {type: constant-velocity, q: 1e-5}
  birth:
    position: {mean: [0, 0], std: 6000}
    velocity: {mean: [0, 0], std: 3}
  period: 10
  initial_targets: 0.9
  birth_probability: 0.001
  survival_probability: 0.9999

strategies:
  mixture: {filter: bernoulli-mixture}

metrics: {period: 10, cutoff: 20000, gate: 500}
