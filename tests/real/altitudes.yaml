description: Five aircraft that OpenSky saw over London, at their own altitudes, through range and Doppler receivers.
dimensions: 3
duration: 600
seed: 1
origin: {lat: 51.55, lon: -0.3}
region: {min: [-50000, -50000], max: [50000, 50000]}

targets:
  aircraft:
    file: OpenSky_Plane_States.csv  # override this with its place in the folder of real data
    columns: {time: lastposupdate, id: icao24}
    select: [400e4a, 406266, 40653d, 406ecc, 4aca45]

transmitters:
  dab: {position: [0, 0], frequency: 220e6}

sensors:
  rx:
    type: doppler
    count: 6
    placement: {type: ring, radius: 25000}
    period: 2
    offset: random
    noise_std: 2
    max_doppler: 450
    range_std: 100
    max_range: 200000
    detection_probability: 0.9
    clutter_rate: 3

prior:
  motion: {type: constant-velocity, q: [30, 30, 2]}
  birth:
    position: {min: [-50000, -50000, 300], max: [50000, 50000, 13000]}
    velocity: {mean: [0, 0, 0], std: [120, 120, 8]}
  initial_targets: 5
  birth_rate: 0.02
  survival_probability: 0.998
  period: 2

strategies:
  many: {filter: multi-bernoulli}

metrics: {period: 2, cutoff: 5000, gate: 1000}
