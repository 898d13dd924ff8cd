# The periodic flows of data=mixture, and no-slip boxes over a wide range of tau.
defaults:
  - mixture

stride: 6
stable_speeds: 3
stable_taus: 10 # one of them lies near each of network.taus, where the weights are extreme
growth: 100.0
strict_from: 8
ridge: 7.0e-4
perturbed_boxes: 8
over_tau: # each of these is left out if the operator's range does not hold its tau
  block_1: { name: box, tau: 0.5005, weight: 0.04, block: true, <<: &box { size: 48, refine: 5, stride: 9 } }
  box_0: { name: box, tau: 0.504, weight: 0.6, <<: *box }
  box_1: { name: box, tau: 0.505, weight: 0.7, <<: *box }
  block_2: { name: box, tau: 0.507, weight: 0.25, block: true, <<: *box }
  box_2: { name: box, tau: 0.515, weight: 1.3, <<: *box }
  block_3: { name: box, tau: 0.515, weight: 0.3, block: true, <<: *box }
  box_3: { name: box, tau: 0.525, weight: 2.0, <<: *box }
  box_4: { name: box, tau: 0.56, weight: 2.0, <<: *box }
  block_4: { name: box, tau: 0.56, weight: 0.6, block: true, <<: *box }
  # A jet with one wave breaks up early unless the closure is nearly right, so these join late.
  wave_1: { name: jet, tau: 0.5015, <<: &wave { modes: 1, steps: 1400, stride: 10, weight: 0.12, first_epoch: 3 } }
  wave_2: { name: jet, tau: 0.5015, <<: *wave }
validation:
  box: { name: box, <<: *box }
test:
  box: { name: box, <<: *box }
