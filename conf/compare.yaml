defaults:
  - _self_
  - suite: 2d
  - common

operator: closure # a file, a run folder, a pretrained name, or a sweep of closures
rivals: [bgk, regularized, kbc, smagorinsky, mrt, central_mrt, cumulant]
tuning: 120 # the most trials in the search for a rival's constants; a quarter on other grids
tuning_runs: null # tune on so many training runs only, the nearest in tau to each case
first_seed: 3000 # of the fields. Those of training, its validation and its test lie below
data: {} # +data.KEY=... changes the closure's own data, as +data.path names its snapshots
cache: outputs/cache
