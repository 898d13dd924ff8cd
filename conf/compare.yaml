defaults:
  - _self_
  - common

operator: closure # a file, a run folder, a pretrained name, or a sweep of experiment=closure
rivals: [bgk, regularized, kbc, smagorinsky, mrt, central_mrt]
tuning: 120 # the most trials in the search for one rival's constants
cache: outputs/cache

# Each case runs unseen fields against a grid `refine` times finer. null skips one.
cases:
  turbulence:
    flow: { name: decaying_turbulence, size: 64, reynolds: 10000 }
    fields: 8
    refine: 4
    finer: [2, 3] # the teacher on these finer grids too, for the cost
  shear_layer: { flow: { name: shear_layer, size: 64, reynolds: 10000 }, fields: 1, refine: 4 }
  re_5000: { flow: { name: decaying_turbulence, size: 64, reynolds: 5000 }, fields: 4, refine: 4 }
  re_18000: { flow: { name: decaying_turbulence, size: 64, reynolds: 18000 }, fields: 4, refine: 4 }
  grid_32: { flow: { name: decaying_turbulence, size: 32, reynolds: 10000 }, fields: 4, refine: 8 }
  grid_96: { flow: { name: decaying_turbulence, size: 96, reynolds: 10000 }, fields: 4, refine: 4 }
  long:
    flow: { name: decaying_turbulence, size: 64, reynolds: 10000, steps: 8000 }
    fields: 2
    refine: 4
  finer_reference:
    flow: { name: decaying_turbulence, size: 64, reynolds: 10000 }
    fields: 4
    refine: 8
    finer: [4] # the usual reference, as a contender
