description: Latex spheres diffuse in water under a microscope (trackpy's example frames), in pixels and frames.
seed: 1
region: {min: [-0.5, -0.5], max: [639.5, 423.5]}

sensors:
  camera:
    type: imager
    period: 1
    pixels: [640, 424]
    first_pixel: [0, 0]
    pixel_size: 1
    blur: 1.9  # the spots are about 4.5 px wide at half depth
    gain: -1  # and dark
    estimate: frame  # they move too slowly for a median over time
    noise: {type: gaussian, std: 14}  # a floor, for the ways in which real spots are not Gaussian

prior:
  motion: {type: random-walk, std: 0.55}  # from the published diffusion constant
  intensity: {min: 320, max: 750}  # depths of 14 to 33 grey levels
  birth:
    position: {min: [-0.5, -0.5], max: [639.5, 423.5]}
  initial_targets: 500
  birth_rate: 20
  survival_probability: 0.995
  period: 1

strategies:
  many: {filter: multi-bernoulli, particles: 400}

metrics: {period: 1, threshold: 0.5, cutoff: 5, gate: 3}
