# @package _global_
# The entropic collision needs more units and pairs than gated_smooth has: about three minutes.
defaults:
  - gated_smooth
  - _self_
  - override /collision: entropic

network:
  units: 8
model:
  input_scale: 0.1
optimizer:
  pairs: 5000
recipe:
  epochs: 8
