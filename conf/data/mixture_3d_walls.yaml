# Nearly resolved fields, where a closure pays, and no-slip boxes. The keys are those of data=mixture.
name: mixture
grid: 24
refine: 4
stride: 1
energy: 0.0
stable_speed: 0.125
growth: 20.0
ridge: 2.0e-3
perturbed_boxes: 4
cache: outputs/cache
train:
  smooth: { name: decaying_turbulence, weight: 2.0, <<: &field { speed: 0.08, peak: 1.5, steps: 200 } }
  rough: null
over_tau: # each of these is left out if the operator's range does not hold its tau
  field_1: { name: decaying_turbulence, tau: 0.502, weight: 1.0, <<: *field }
  fast: { name: decaying_turbulence, tau: 0.506, weight: 1.0, speed: 0.115, peak: 1.5, steps: 140 }
  field_2: { name: decaying_turbulence, tau: 0.51, weight: 3.0, <<: *field }
  field_3: { name: decaying_turbulence, tau: 0.525, weight: 4.0, <<: *field }
  box_1: { name: box, tau: 0.505, weight: 1.0, <<: &box { peak: 3.0, refine: 3 } }
  block: { name: box, tau: 0.51, weight: 0.7, block: true, <<: *box }
  box_2: { name: box, tau: 0.53, weight: 2.0, <<: *box }
validation:
  smooth: { name: decaying_turbulence, speed: 0.08, peak: 1.5, refine: 3 }
  box: { name: box, <<: *box }
test:
  smooth: { name: decaying_turbulence, speed: 0.08, peak: 1.5, refine: 3 }
  box: { name: box, <<: *box }
