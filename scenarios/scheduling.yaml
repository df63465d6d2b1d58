description: The fusion centre asks the receiver that will tell it most, against taking turns or chance.
extends: doppler.yaml

network:
  link: {latency: 0.1}
  energy: {scan: 1}

strategies:
  mixture: null
  particles: null
  random: {filter: bernoulli-mixture}
  round-robin: {filter: bernoulli-mixture, schedule: {type: round-robin, period: 6}}
  information: {filter: bernoulli-mixture, schedule: {type: information, period: 6, energy_budget: 30}}
