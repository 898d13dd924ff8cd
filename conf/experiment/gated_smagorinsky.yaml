# @package _global_
# The eddy viscosity has a kink at equilibrium. ReLU gates can follow it, and log-uniform pairs
# weigh the states near rest, which set the molecular viscosity.
defaults:
  - gated_smooth
  - _self_
  - override /collision: smagorinsky

tau: 0.51
network:
  gate: relu
  units: 6
model:
  input_scale: 0.1
data:
  sampling: log_uniform
  sigma_min: 2.0e-5
  sigma_max: 1.0e-3
optimizer:
  pairs: 1500
