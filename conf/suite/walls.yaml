# @package _global_
# No-slip boxes on 48^2, each against a grid five times finer. The keys are those of suite=2d.
operator: stencil
cases:
  box_505: { flow: { name: box }, tau: 0.505, <<: &boxes { fields: 6, refine: 5 } }
  box_515: { flow: { name: box }, tau: 0.515, <<: *boxes }
  box_525: { flow: { name: box }, tau: 0.525, <<: *boxes }
  box_55: { flow: { name: box }, tau: 0.55, <<: *boxes }
  block: { flow: { name: box, block: true }, tau: 0.51, <<: *boxes }
  dipole: { flow: { name: dipole }, tau: 0.51, refine: 5 }
  box_cost:
    flow: { name: box }
    tau: 0.51
    fields: 4
    refine: 9
    grids: [96]
    on_grids: [central_mrt, learned]
