description: An aircraft follows a generated path file, and switching motion models keep up with its turns.
duration: 300
seed: 1
origin: {lat: 52, lon: 0}  # x is east of here and y north

targets:
  aircraft: {file: generated-path.csv}

transmitters:
  fm: {position: [0, -9000], frequency: 100e6}

sensors:
  rx:
    type: doppler
    count: 5
    placement: {type: ring, radius: 10000}
    period: 1
    offset: random
    noise_std: 1
    max_doppler: 150
    detection_probability: 0.9
    clutter_rate: 1

prior:
  motion: {type: constant-velocity, q: 5}
  birth:
    position: {mean: [0, 0], std: 8000}
    velocity: {mean: [0, 0], std: 40}
  birth_probability: 0.01
  survival_probability: 0.999

strategies:
  single: {filter: bernoulli-mixture}
  switching:
    filter: bernoulli-mixture
    assume:
      prior.motion:
        type: switching
        mean_duration: 60
        models:
          - {type: constant-velocity, q: 0.2}
          - {type: coordinated-turn, turn_rate: 2, q: 0.5}
          - {type: coordinated-turn, turn_rate: -2, q: 0.5}

metrics: {period: 1, cutoff: 5000, gate: 500}
