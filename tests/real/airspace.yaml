description: Every aircraft that OpenSky saw within 60 km of west London, through range and Doppler receivers.
duration: 600
seed: 1
origin: {lat: 51.55, lon: -0.3}
region: {min: [-60000, -60000], max: [60000, 60000]}

targets:
  aircraft:
    file: OpenSky_Plane_States.csv  # override this with its place in the folder of real data
    columns: {time: lastposupdate, id: icao24}
    select: all
    appears: -320  # a few stale rows are older than the file's start

transmitters:
  dab: {position: [0, 0], frequency: 220e6}

sensors:
  rx:
    type: doppler
    count: 6
    placement: {type: ring, radius: 40000}
    period: 2
    offset: random
    noise_std: 2
    max_doppler: 450
    range_std: 100
    max_range: 200000
    detection_probability: 0.9
    clutter_rate: 5

prior:
  motion: {type: constant-velocity, q: 30}
  birth:
    position: {min: [-60000, -60000], max: [60000, 60000]}
    velocity: {mean: [0, 0], std: 120}
  initial_targets: 15
  birth_rate: 0.05
  survival_probability: 0.998
  period: 2

strategies:
  single: {filter: multi-bernoulli}
  switching:
    filter: multi-bernoulli
    assume:
      prior.motion:
        type: switching
        mean_duration: 60
        models: [{type: constant-velocity, q: 5}, {type: constant-velocity, q: 300}]

metrics: {period: 2, cutoff: 2000, gate: 500}
