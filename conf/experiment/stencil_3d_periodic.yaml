# @package _global_
# The stencil closure for 3D turbulence that the grid cannot hold, in a periodic box.
defaults:
  - stencil_periodic
  - _self_
  - override /lattice: d3q27
  - override /data: mixture_3d

tau_range: [0.5004, 0.506]
recipe:
  epochs: 7
network:
  # The loss hardly sees these two rates, and at 1 the higher moments need not be computed.
  held: [bulk, higher]
  # All of the stress with two derivatives. None is linear, so at rest it is as stable as any MRT.
  terms:
    - xx = uz_x uz_x
    - xx = ux_x ux_x
    - xx = uy_y ux_x
    - xx = ux_y uy_x
    - xx = ux_y ux_y
    - xx = uz uz_xx
    - xx = uz ux_xz
    - xx = ux ux_xx
    - xx = ux uy_xy
    - xx = ux ux_yy
    - xy = ux_x uy_x
    - xy = uz_y uz_x
    - xy = uy_y uy_x
    - xy = uz_z uy_x
    - xy = uy_z uz_x
    - xy = ux_z uy_z
    - xy = uz uz_xy
    - xy = uz uy_xz
    - xy = uy ux_xx
    - xy = uy uy_xy
    - xy = uy uz_xz
    - xy = uy ux_yy
    - xy = uy ux_zz
