description: A diver crosses the lines on which the angles of the direction finder and the scanner wrap.
duration: 40
seed: 2

targets:
  diver: {position: [100, -60], velocity: [1, 3]}

sensors:
  buoy:
    type: "released.lab.sensors:Sonar"
    count: 3
    placement: {type: ring, radius: 800}
    period: 2
    height: 150
    limits: [100, 3000]
    bias: 35
  finder:
    type: "released.lab.sensors:DirectionFinder"
    position: [900, 140]
    period: 2
    offset: 0.5
    platform: buoy
    relative_to: 10
  scanner:
    type: "released.lab.sensors:Scanner"
    position: [-700, -170]
    period: 2
    offset: 1
    height: 20000
    limits: {near: 50, far: 2500}
    bias: {range: 40, bearing: 0.05}
    relative_to: heading
  carpet:
    type: "released.lab.sensors:Carpet"
    position: [-300, -200]
    period: 2
    offset: 1.5
    dimensions: [4, 3]
    height: 3

prior:
  motion: {type: constant-velocity, q: 0.05}
  birth: {position: {mean: [0, 0], std: 300}, velocity: {mean: [0, 0], std: 2}}
  birth_probability: 0.1
  survival_probability: 0.999

strategies:
  mine:
    filter: "released.lab.filters:Bootstrap"
    particles: 2000
    dimensions: 2
    bias: [3, -2]
    smooth: true

metrics: {period: 2, cutoff: 500}
