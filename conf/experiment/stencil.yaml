# @package _global_
# A closure that reads its neighbours, trained through the solver on 2D flows with and without walls.
defaults:
  - stencil_periodic
  - _self_
  - override /data: mixture_stable

tau_range: [0.5005, 0.56]
recipe:
  epochs: 14
network:
  magic: 0.03
  bulk_start: 1.85 # from 1 it may settle low, where the loss is higher and thin wakes flicker
  margin: 0.05 # with a slower third rate, the thinnest flows blow up round a block
  taus: [0.5015, 0.512, 0.56] # weights of its own would let tau 0.5005 blow up in a shear layer
  walls: true
  guard: 0.01
  clearance: 3 # with 2, thin flows past corners have a period-two mode
  held: [higher] # if learned, it nears 2, and sharp corners blow up
  # Two that act beside walls, then those of stencil_periodic. Its `xy = uy_xyy` is left out,
  # because between walls that makes a fluid at rest unstable.
  terms:
    - xx = ux_x ux_x
    - xx = ux uy_xy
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
