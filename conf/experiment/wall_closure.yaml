# @package _global_
# The pretrained stencil in the bulk, and a neural network on the cells beside a boundary.
defaults:
  - stencil
  - _self_
  - override /collision: central_mrt
  - override /data: flows_driven
  - override /optimizer: adam
  - override /objective: calm
  - override /recipe: wall

init: stencil
tau: 0.51
tau_range: [0.502, 0.56]
collision:
  third_rate: 0.7 # BGK's fine runs flicker in the lid's corners
recipe:
  epochs: 10
network:
  bulk_start: null # the rates are those of init
  wall_width: 16
optimizer:
  batch_size: 1
  betas: [0.9, 0.99]
  clip: 1.0
rollouts:
  flows:
    taylor_green: null # it has no wall
