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
  - callbacks: null
  - logger: wandb
  - recipe: quick
  - common
  - objective: null
  - experiment: sym_cons
  - study: null

seed: 0
tau: 1.0
tau_range: null # [low, high] trains one operator for every tau in between
resume: null # a checkpoint or a run folder to go on from, in a new folder
init: null # an operator whose weights to start from: a file, a run folder or a pretrained name
keep: last # or best: the weights at which `monitor` was best
direction: null # maximize if a larger `monitor` is better; by default the search's, or minimize

model:
  scaling: null # by default on, unless symmetry and conservation are both none
  head: null # linear, relu, softmax or residual; by default softmax, or linear if naive or unscaled
  positive: false
  input_scale: ${recipe.input_scale} # both in units of the data's largest speed
  output_scale: ${recipe.output_scale}
  base: central_mrt # what a network on fields corrects: a collision, or {name: ..., OPTION: ...}
  inputs: [velocity] # what it reads, of velocity, moments and solid

unrolling: # how Adam runs the windows of a closure
  dtype: float64 # or float32
  images: one # or all: under symmetry=group_average, how many images of the field a step takes

scheduler:
  _target_: null # a torch scheduler, in place of optimizer.schedule

callbacks: {} # +callbacks.NAME._target_=...
loggers: {} # +loggers.NAME._target_=..., beside the run's own

trainer: # +trainer.KEY=... is any argument of Lightning's Trainer
  max_epochs: ${recipe.epochs}
  device: cpu

rollouts:
  every: ${recipe.rollouts_every} # epochs; null tests the final weights only
