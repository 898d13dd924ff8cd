# @package _global_
# Symmetry from shared weights, in place of the group average.
defaults:
  - override /network: lenn
  - override /symmetry: none
  - override /conservation: projection
