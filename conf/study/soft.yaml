# @package _global_
# Appendix B: momentum as a penalty in the loss.
defaults:
  - /studies
  - _self_

out: outputs/studies/soft
hydra:
  sweeper:
    params:
      seed: range(20)
      symmetry: none,group_average
      conservation: soft
      conservation.alpha: 0.1,1.0,10.0
