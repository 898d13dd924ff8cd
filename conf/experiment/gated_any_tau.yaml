# @package _global_
# One operator for every viscosity. The second layer multiplies by 1 / tau.
defaults:
  - gated
  - _self_

tau_range: [0.51, 2.0]
network:
  depth: 2
optimizer:
  pairs: 300
recipe:
  epochs: 15
