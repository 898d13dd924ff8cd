# @package _global_
defaults:
  - override /symmetry: none
  - override /conservation: none
