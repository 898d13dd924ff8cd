# @package _global_
# Products of linear forms, fitted by Levenberg-Marquardt: quadratic teachers to round-off.
defaults:
  - override /network: gated
  - override /symmetry: group_average
  - override /conservation: projection
  - override /optimizer: levenberg_marquardt

model:
  input_scale: 1.0
  output_scale: 0.1
recipe:
  pairs: 10000
  epochs: 10
  rollouts_every: 5
