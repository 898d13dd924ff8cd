# @package _global_
# The keys are those of suite=2d. With `extrapolate`, a reference is the limit of two fine runs, so
# many and `refine` times finer. A Reynolds number in the literature is 2 pi times smaller.
operator: stencil_3d
tuning: 48
cases:
  resolved:
    flow: { name: decaying_turbulence, size: 36, speed: 0.08, peak: 2.0, reynolds: 1728, steps: 456 }
    fields: 3
    <<: &limit { teacher: { name: central_mrt, third_rate: 0.2 }, on_grids: [central_mrt] }
    refine: 3
    extrapolate: 2
    grids: [72]
  re_400:
    flow: { name: vortex_breakdown, size: 64 }
    metric: final_error
    <<: *limit
    refine: 2
    extrapolate: 1.5
    grids: [96]
  box:
    flow: { name: box, size: 24, peak: 3.0, reynolds: 1152 }
    fields: 4
    <<: *limit
    refine: 3
  # With no `refine` a case follows the energy alone, and scores its loss against `curve_file`.
  re_1600:
    flow: { name: taylor_green, size: 64, speed: 0.07, reynolds: 10053.1, steps: 2040 }
    curve_file: null # a CSV file with the columns time and energy
    grids: [128]
    on_grids: [cumulant]
  re_5000:
    flow: { name: taylor_green, size: 64, speed: 0.07, reynolds: 31415.9, steps: 2040 }
