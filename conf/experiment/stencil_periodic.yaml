# @package _global_
# The stencil closure for thin 2D flows in a periodic box. It corrects nothing beside a wall.
defaults:
  - override /data: mixture
  - override /network: stencil
  - override /symmetry: none
  - override /conservation: none
  - override /optimizer: levenberg_marquardt
  - override /recipe: stencil

tau: 0.5015
tau_range: [0.5005, 0.506]
optimizer:
  iterations: 1
rollouts:
  flows:
    cavity: null # at this tau BGK gives no steady control
network:
  terms: # the 30 that the training loss misses most, of 64 with up to four derivatives
    - yy = ux ux_xx
    - yy = ux ux_xxyy
    - yy = ux_y uy_xyy
    - yy = ux_y ux_xxy
    - yy = uy_y ux_xyy
    - yy = uy_y uy_xxy
    - yy = uy_yy uy_yy
    - xy = ux_y uy_y
    - xy = ux_y ux_x
    - xy = ux_y ux_xyy
    - xy = ux_y uy_xxy
    - xy = ux_yy uy_yy
    - xy = ux_yy uy_xx
    - xy = uy_yy uy_xy
    - xy = ux_xy uy_xy
    - xy = uy_xyy
    - xyy = ux uy_xxy
    - xyy = uy uy_xyy
    - xyy = uy ux_xxy
    - xyy = ux_y uy_yy
    - xyy = ux_y ux_xy
    - xyy = ux_y uy_xx
    - xyy = uy_y ux_xx
    - xyy = ux_yy
    - xyy = ux_yy ux_x
    - xyy = uy_yy uy_x
    - xyy = ux_x ux_xx
    - xyy = uy_xy
    - xyy = ux_xx
    - xxyy = uy uy_yy
