# @package _global_
# Appendix C: the correction spread over all populations.
defaults:
  - /studies
  - _self_

out: outputs/studies/projection
hydra:
  sweeper:
    params:
      seed: range(20)
      symmetry: none,group_average
      conservation: projection
