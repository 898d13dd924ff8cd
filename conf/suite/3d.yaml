# @package _global_
# Taylor-Green up to t = 14. With no `refine` a case follows the energy alone, and scores its loss
# against `curve_file`, if one is given. The literature's Reynolds number is 2 pi times smaller.
operator: stencil_3d
tuning: 48
cases:
  re_1600:
    flow: { name: taylor_green, size: 64, speed: 0.07, reynolds: 10053.1, steps: 2040 }
    curve_file: null # a CSV file with the columns time and energy
    grids: [128]
    on_grids: [cumulant] # the contenders that run on those; by default all
  re_5000:
    flow: { name: taylor_green, size: 64, speed: 0.07, reynolds: 31415.9, steps: 2040 }
