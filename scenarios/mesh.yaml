description: A radio mesh loses its centre halfway, and the architectures that need none keep the track.
duration: 240
seed: 1

targets:
  aircraft:
    position: {mean: [0, 0], std: 2000}
    velocity: {mean: [0, 0], std: 12}
    motion: {type: constant-velocity, q: 0.5}

transmitters:
  tx: {position: [0, -9000], frequency: 600e6}

sensors:
  rx:
    type: doppler
    count: 6
    placement: {type: ring, radius: 6000}
    period: 4
    offset: random
    noise_std: 2
    max_doppler: 200
    range_std: 100
    max_range: 30000
    detection_probability: 0.8
    clutter_rate: 2

network:
  radio_range: 6500  # each receiver reaches its two neighbours and the centre
  centre: [0, 0]
  link: {latency: {min: 0.05, max: 0.3}, loss: 0.05, bandwidth: 64000}
  outages: [{node: centre, start: 120}]

prior:
  motion: {type: constant-velocity, q: 0.5}
  birth:
    position: {mean: [0, 0], std: 4000}
    velocity: {mean: [0, 0], std: 15}
  birth_probability: 0.01
  survival_probability: 0.999
  period: 4

strategies:
  central: &tracker {filter: bernoulli-mixture, components: 300, late: replay, window: 1}
  hierarchical:
    <<: *tracker
    architecture:
      type: hierarchical
      period: 4
      centres: {rx-2: [rx-1, rx-2, rx-3], rx-5: [rx-4, rx-5, rx-6]}
  flooding:
    <<: *tracker
    architecture: flooding
  intersection:
    <<: *tracker
    architecture: {type: consensus, period: 4, rule: intersection}
  average:
    <<: *tracker
    architecture: {type: consensus, period: 4, rule: average}

metrics: {period: 2, cutoff: 2000, gate: 300}
