defaults:
  - _self_
  - logger: wandb
  - common

sweep: ??? # a folder with training runs anywhere below it
direction: null # minimize or maximize, to rank by `monitor`; by default the search's own

taylor_green:
  steps: 3000 # BGK reaches round-off by then

# A run is steady once it is within `tolerance` lid speeds of its limit. null skips a case.
cavity: { reynolds: 10, size: 64, tolerance: 1.0e-4 }
high_reynolds:
  reynolds: 100
  size: 128
  tolerance: 1.0e-3
  refine: [64, 128, 256] # the grids of Sym+Cons
  seeds: 0 # of Sym+Cons that run on those up to `size`, beside its median seed
  fine_seeds: 0 # and of those that run on the finer ones
