# @package _global_
defaults:
  - override /symmetry: group_average
  - override /conservation: none
