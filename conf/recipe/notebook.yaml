# @package _global_
# After the notebook that the paper's authors published: a million updates, and softmax units.
recipe:
  name: notebook
  pairs: 70000
  epochs: 460
  lr: 1.0e-3
  schedule: constant
  eps: 1.0e-8
  input_scale: null
  output_scale: null
  rollouts_every: 46
  activations: { none_none: relu } # by symmetry and conservation: Naive has no softmax head

keep: best
network:
  activation: ${oc.select:recipe.activations.${symmetry.name}_${conservation.name},softmax}
