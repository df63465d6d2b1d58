description: Doppler receivers and a dim imager feed one Bernoulli filter, and do better than either alone.
duration: 12
seed: 1
region:
  min: [-1500, -1500]
  max: [1500, 1500]
targets:
  drone:
    position:
      min: [-500, -500]
      max: [500, 500]
    velocity:
      min: [-7, -7]
      max: [7, 7]
    appears: 10
    intensity: 1.2
    motion: {type: constant-velocity, q: 0.2}
transmitters:
  tx:
    position: [0, -6000]
    frequency: 100e6
sensors:
  rx1:
    period: 4
    noise_std: 1.2
    detection_probability: 0.8
    clutter_rate: 1
    max_doppler: 50
    type: doppler
    position: [-6000, 2000]
    offset: 1
  rx2:
    period: 4
    noise_std: 1.2
    detection_probability: 0.8
    clutter_rate: 1
    max_doppler: 50
    type: doppler
    position: [6000, 2000]
    offset: 3
  camera:
    type: imager
    period: 2
    pixels: [6, 5]
    first_pixel: [-1450, -1450]
    pixel_size: 100
    noise: {type: gaussian, std: 1}
prior:
  motion: {type: constant-velocity, q: 0.2}
  intensity: 1.2
  birth:
    position:
      min: [-1500, -1500]
      max: [1500, 1500]
    velocity:
      min: [-10, -10]
      max: [10, 10]
  birth_probability: 0.02
  survival_probability: 0.99
  period: 2
strategies:
  both: {filter: bernoulli-particle, particles: 500}
metrics: {period: 2, cutoff: 1000, gate: 200}
network:
  link: {latency: 0.5}
