# @package _global_
# For teachers that are not quadratic, such as entropic, kbc and smagorinsky.
defaults:
  - gated
  - _self_

network:
  gate: silu
  depth: 2
model:
  input_scale: 0.3
  output_scale: 0.01
recipe:
  epochs: 5
