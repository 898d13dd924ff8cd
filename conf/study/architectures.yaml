# @package _global_
# The paper's four architectures.
defaults:
  - /studies
  - _self_

out: outputs/studies/architectures
hydra:
  sweeper:
    params:
      seed: range(50)
      experiment: naive,sym,cons,sym_cons
