description: Two hundred cheap receivers, scattered at random, pass their reports to the centre by radio.
extends: doppler.yaml
duration: 120

sensors:
  rx1: null
  rx2: null
  rx3: null
  rx4: null
  rx5: null
  rx:
    type: doppler
    count: 200
    position: {min: [-9000, -9000], max: [9000, 9000]}
    period: 12
    offset: random
    noise_std: 2
    detection_probability: {snr_db: 15, at_range: 6000}

schedule: null

network:
  radio_range: 2800
  centre: [0, 0]
  link: {latency: {min: 0.02, max: 0.1}, loss: 0.02, bandwidth: 9600}

strategies:
  mixture: {late: buffer, window: 1.5}
  particles: null

metrics: {period: 2}
