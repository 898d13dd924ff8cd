# @package _global_
# 3D turbulence that the grid cannot hold. The keys are those of suite=2d.
operator: outputs/subgrid_3d # the run folder of experiment=subgrid_3d
rivals: [smagorinsky, kbc, central_mrt, cumulant, central_mrt_smagorinsky, cumulant_smagorinsky]
tuning: 60
tuning_runs: 4
cases:
  forced: # for 50 turnover times
    flow: { name: forced_turbulence, duration: 70 }
    metric: log_spectrum_error
    fields: 2
    refine: 2
  re_1600:
    flow: { name: taylor_green, size: 64, speed: 0.07, reynolds: 10053.1, steps: 2040 }
    curve_file: null # a CSV file with the columns time and energy
