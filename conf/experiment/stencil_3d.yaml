# @package _global_
# The stencil closure on D3Q27, for nearly resolved flows with and without walls.
defaults:
  - stencil_3d_periodic
  - _self_
  - override /data: mixture_3d_walls

tau: 0.505
tau_range: [0.5004, 0.53]
recipe:
  epochs: 3
network:
  magic: 0.1
  taus: [0.503, 0.53]
  walls: true
  guard: 0.01
  clearance: 3
