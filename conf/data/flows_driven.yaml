# Lids, drawn and curved bodies in a stream, and decaying boxes. The keys are those of data=flows.
name: flows
flow:
  - { name: cavity, size: 48, reynolds: 650, speed: 0.06, steps: 28000 }
  - { name: cavity, size: 48, reynolds: 1400, speed: 0.08, steps: 28000 }
  - { name: lid_box, blocks: 1, reynolds: 900, speed: 0.07 }
  - { name: lid_box, blocks: 2, reynolds: 450, speed: 0.05 }
  - { name: lid_box, blocks: 1, reynolds: 200, speed: 0.08 }
  - { name: wake, reynolds: 60, speed: 0.04 }
  - { name: wake, reynolds: 160, speed: 0.04 }
  - { name: wake, curved: true, reynolds: 70, speed: 0.05 }
  - { name: wake, curved: true, reynolds: 150, speed: 0.035 }
  - { name: box, tau: 0.502, speed: 0.04 }
  - { name: box, tau: 0.506 }
  - { name: box, tau: 0.52 }
  - { name: box, tau: 0.51, block: true }
  - { name: box, tau: 0.56 }
refine: 5
fields: 3
validation_fields: 1
test_fields: 1
size: ${oc.select:recipe.windows,240}
unroll: ${oc.select:recipe.unroll,200}
lead_in: 0
spin_up: null
stride: 2
cache: outputs/cache
