# @package _global_
# A collision of one cell for 3D turbulence that the grid cannot hold, trained against the spectral solver.
defaults:
  - override /lattice: d3q27
  - override /collision: central_mrt
  - override /data: flows_subgrid
  - override /network: subgrid
  - override /symmetry: none
  - override /conservation: none
  - override /objective: subgrid
  - override /recipe: subgrid

tau: 0.503
tau_range: [0.5001, 0.52]
optimizer:
  batch_size: 1
  betas: [0.8, 0.99]
  clip: 1.0
rollouts:
  flows:
    taylor_green: null # the comparison keeps it as an unseen flow
    cavity: null
