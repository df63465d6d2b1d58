description: Radar, lidar and two cameras on a drifting ferry, for `track` on a run of the Autoferry data set.
origin: {lat: 63.4389029, lon: 10.3990828}

platforms:
  ferry: {}

defaults:
  detector: {platform: ferry, bearings: compass}

sensors:
  radar:
    type: detector
    measures: {range: 8, bearing: 3}
    limits: {range: [0, 500]}
    detection_probability: 0.7
    clutter_rate: 2
  lidar:
    type: detector
    measures: {range: 4, bearing: 4}
    limits: {range: [0, 130]}
    detection_probability: 0.5
    clutter_rate: 2
  camera: {type: detector, measures: {bearing: 4}, limits: {range: [0, 300]}, detection_probability: 0.3, clutter_rate: 1}
  infrared: {type: detector, measures: {bearing: 4}, limits: {range: [0, 300]}, detection_probability: 0.3, clutter_rate: 1}

prior:
  motion: {type: constant-velocity, q: 0.5}
  birth:
    position: {mean: [0, 0], std: 600}
    velocity: {mean: [0, 0], std: 4}
  initial_targets: 2
  birth_rate: 0.05
  survival_probability: 0.99

strategies:
  all: {filter: multi-bernoulli}

metrics: {period: 1, cutoff: 20, gate: 20, order: 2}
