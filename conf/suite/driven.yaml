# @package _global_
# Lid-driven boxes of 48^2 from rest, and bodies of 10 cells in a stream, each against a grid five
# times finer. The keys are those of suite=2d.
operator: wall_closure
rivals: [bgk, kbc, central_mrt, cumulant]
tuning: 30
cases:
  cavity_1000:
    flow: { name: lid_box, blocks: 0, reynolds: 1000, speed: 0.08, steps: 12000 }
    refine: 5
    grids: [96]
    on_grids: [central_mrt]
  cavity_400: { flow: { name: lid_box, blocks: 0, reynolds: 400, speed: 0.06, steps: 12000 }, refine: 5 }
  one_block: { flow: { name: lid_box, reynolds: 800, speed: 0.08, steps: 12000 }, fields: 3, refine: 5 }
  two_blocks: { flow: { name: lid_box, blocks: 2, reynolds: 600, speed: 0.06, steps: 12000 }, fields: 2, refine: 5 }
  drawn_body: { flow: { name: wake, reynolds: 100 }, fields: 2, refine: 5 }
  curved_body: { flow: { name: wake, reynolds: 100, curved: true }, fields: 2, refine: 5 }
