# @package _global_
# The entropic collision needs more units and pairs than gated_smooth has: about two minutes.
defaults:
  - gated_smooth
  - _self_
  - override /collision: entropic

network:
  units: 6
model:
  input_scale: 0.1
optimizer:
  pairs: 2500
recipe:
  epochs: 8
