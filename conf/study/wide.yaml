# @package _global_
# The four architectures on the wide range of speeds, for the extrapolation figure.
defaults:
  - /studies
  - _self_

out: outputs/studies/wide
hydra:
  sweeper:
    params:
      seed: range(50)
      experiment: naive,sym,cons,sym_cons
      data.u_max: 0.3333333333333333
