description: A tag that four ultra-wideband anchors range, for `track` on a run of the Hanyang University data set.
sensors:
  anchor:
    type: detector
    placement: {type: sites, file: anchors.csv}  # override this with the run's own
    period: 0.1
    measures: {range: 0.1}
    limits: {range: [0, 80]}
    detection_probability: 0.95
    clutter_rate: 0.05

prior:
  motion: {type: constant-velocity, q: 0.3}
  birth:
    position: {mean: [0, 0], std: 15}
    velocity: {mean: [0, 0], std: 1}
  initial_targets: 1
  birth_probability: 0.01
  survival_probability: 0.999

strategies:
  mixture: {filter: bernoulli-mixture, components: 50}

metrics: {period: 0.1, cutoff: 20, gate: 2}
