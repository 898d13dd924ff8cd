defaults:
  - _self_
  - suite: 2d
  - common

operator: closure # a file, a run folder, a pretrained name, or a sweep of closures
rivals: [bgk, regularized, kbc, smagorinsky, mrt, central_mrt, cumulant]
tuning: 120 # the most trials in the search for a rival's constants; a quarter on other grids
first_seed: 3000 # of the fields. Those of training, its validation and its test lie below
cache: outputs/cache
