# @package _global_
# The forced 2D turbulence of Kochkov et al. (2021) on 64^2, against the spectral solver. The keys
# are those of suite=2d. `on_grids` gives the largest grid of each contender.
operator: cnn_closure
rivals: [bgk, kbc, smagorinsky, central_mrt, cumulant, spectral]
tuning: 24
tuning_runs: 4
cases:
  forecast:
    flow: { name: forced_turbulence }
    metric: correlation_time
    fields: 16
    refine: 4
    grids: [96, 128, 192]
    on_grids: { central_mrt: 192, cumulant: 128, spectral: 96 }
  climate:
    flow: { name: forced_turbulence, duration: 500 }
    metric: spectrum_error
    fields: 4
    refine: 2
    grids: [96, 128]
    on_grids: { central_mrt: 128 }
  decaying:
    flow: { name: decaying_turbulence, size: 64, reynolds: 10000 }
    solver: spectral
    fields: 4
    refine: 4
  wide_box:
    flow: { name: forced_turbulence, width: 2 }
    metric: correlation_time
    fields: 2
    refine: 3
