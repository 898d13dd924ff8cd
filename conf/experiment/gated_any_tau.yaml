# @package _global_
# One operator for every viscosity. The second layer multiplies by 1 / tau.
defaults:
  - gated
  - _self_

tau_range: [0.51, 2.0]
network:
  units: 2 # spare ones stall the fit short of round-off
  depth: 2
data: # wide, so that the terms above the second order must vanish
  u_max: 0.3
  sigma_max: 5.0e-3
optimizer:
  pairs: 100
recipe:
  epochs: 15
