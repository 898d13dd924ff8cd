defaults:
  - benchmarks
  - _self_
  - lattice: d2q9
  - collision: bgk
  - flow: null
  - data: synthetic
  - network: mlp
  - symmetry: group_average
  - conservation: algebraic
  - optimizer: adam
  - logger: wandb
  - recipe: quick
  - common
  - experiment: sym_cons
  - study: null

seed: 0
tau: 1.0
tau_range: null # [low, high] trains one operator for every tau in between
resume: null # a checkpoint or a run folder to go on from, in a new folder

model:
  scaling: null # by default on, unless symmetry and conservation are both none
  head: null # linear, relu, softmax or residual; by default softmax wherever scaling is on
  positive: false
  input_scale: ${recipe.input_scale} # both in units of the data's largest speed
  output_scale: ${recipe.output_scale}

trainer:
  max_epochs: ${recipe.epochs}
  device: cpu

rollouts:
  every: ${recipe.rollouts_every} # epochs; null tests the final weights only
