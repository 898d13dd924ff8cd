# @package _global_
# A collision of one cell for 3D turbulence that the grid cannot hold, trained against the spectral solver.
defaults:
  - cnn
  - _self_
  - override /lattice: d3q27
  - override /collision: central_mrt
  - override /network: subgrid
  - override /symmetry: none
  - override /objective: subgrid
  - override /recipe: subgrid

tau: 0.503
tau_range: [0.5001, 0.52]
data:
  flow: # each keeps the tau of its Reynolds number, at which its reference is resolved
    - { name: forced_turbulence, reynolds: 1047.1976 }
    - { name: decaying_turbulence, size: 32, speed: 0.1, peak: 2.0, reynolds: 6400 }
  solver: spectral
  refine: 3
  fields: 2
  test_fields: 1
