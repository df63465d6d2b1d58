description: One transmitter and five Doppler-only receivers find and follow one target.
duration: 18
seed: 1

targets:
  aircraft:
    position: [-7000, -3500]
    velocity: [20, 16]
    motion: {type: constant-velocity, q: 0.01}

transmitters:
  tx: {position: [0, 0], frequency: 900e6}

defaults:  # by sensor type
  doppler: {transmitter: tx, noise_std: 0.5, detection_probability: 0.9, clutter_rate: 1, max_doppler: 200}

sensors:
  rx1: {type: doppler, position: [-8000, 2000]}
  rx2: {type: doppler, position: [-3000, 7000]}
  rx3: {type: doppler, position: [5000, 5000]}
  rx4: {type: doppler, position: [6000, -4000]}
  rx5: {type: doppler, position: [-2000, -7000]}

schedule: {type: random, period: 6}  # one sensor reports each period

prior:  # what the filters assume about targets
  motion: {type: constant-velocity, q: 0.01}
  birth:
    position: {mean: [0, 0], std: 7000}
    velocity: {mean: [0, 0], std: 20}
  birth_probability: 0.01
  survival_probability: 0.99
  period: 6  # both probabilities are per this many seconds

strategies:
  mixture: {filter: bernoulli-mixture}
  particles: {filter: bernoulli-particle, particles: 10000, mcmc_moves: 1}

metrics: {period: 6, threshold: 0.5, cutoff: 10000, order: 1, gate: 500}
