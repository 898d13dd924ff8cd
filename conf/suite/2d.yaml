# @package _global_
# Each case runs unseen fields against a grid `refine` times finer. null skips one.
# `resolution` says how fine a case's grid is beside the training's, for the rivals' tuning.
cases:
  turbulence:
    flow: { name: decaying_turbulence, size: 64, reynolds: 10000 }
    fields: 8
    refine: 4
    finer: [2, 3] # the teacher on these finer grids too
  shear_layer: { flow: { name: shear_layer, size: 64, reynolds: 10000 }, fields: 1, refine: 4 }
  re_5000: { flow: { name: decaying_turbulence, size: 64, reynolds: 5000 }, fields: 4, refine: 4 }
  re_18000: { flow: { name: decaying_turbulence, size: 64, reynolds: 18000 }, fields: 4, refine: 4 }
  grid_32:
    flow: { name: decaying_turbulence, size: 32, reynolds: 10000 }
    fields: 4
    refine: 8
    resolution: 0.5
  grid_96:
    flow: { name: decaying_turbulence, size: 96, reynolds: 10000 }
    fields: 4
    refine: 4
    resolution: 1.5
  rough_stream:
    flow: { name: decaying_turbulence, size: 64, reynolds: 8000, speed: 0.06, slope: 5, stream: [-0.2, 0.6] }
    fields: 4
    refine: 4
  long:
    flow: { name: decaying_turbulence, size: 64, reynolds: 10000, steps: 8000 }
    fields: 2
    refine: 4
  finer_reference:
    flow: { name: decaying_turbulence, size: 64, reynolds: 10000 }
    fields: 4
    refine: 12
    finer: [4] # the usual reference, as a contender
    grids: [32, 96, 128] # these grids too, for the error against time
    on_grids: [bgk, central_mrt, cumulant, learned] # the contenders that run on those; by default all
