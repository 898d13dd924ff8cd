# @package _global_
# With 48 symmetries a pair costs more, and says more. lattice=d3q27 works too.
defaults:
  - gated
  - _self_
  - override /lattice: d3q19

network:
  units: 6
optimizer:
  pairs: 60
