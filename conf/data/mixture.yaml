# Each run is a flow with its options, its tau and its weight in the loss. null leaves one out.
# The weights are about the inverse of the error that is within reach, so that each run counts.
name: mixture
grid: 64 # the coarse one
refine: 4
stride: 3 # the loss looks at every so many snapshots
energy: 0.0 # the weight of the energy's error, beside the velocity's
stable_speed: 0.115 # no wave may grow in a uniform stream this fast; null does not ask it
stable_speeds: 1 # at so many speeds, evenly spaced up to that one
stable_taus: 1 # and at so many taus, from the lowest to the highest
growth: 3.0 # the weight of such growth, per step
strict_from: null # the epoch from which that weight counts tenfold
each_wave: false # whether every wave that grows counts, or only the worst in each stream
ridge: 0.0 # the weight of the operator's own weights
perturbed_boxes: 0 # no energy may rise in so many no-slip boxes, over the range of tau
cache: outputs/cache
train:
  thin: { name: decaying_turbulence, tau: 0.5005, weight: 0.45 }
  usual: { name: decaying_turbulence }
  another: { name: decaying_turbulence }
  thick: { name: decaying_turbulence, tau: 0.506, weight: 2.0 }
  carried: { name: decaying_turbulence, speed: 0.06, peak: 3.0, stream: [0.5, 0.3], weight: 3.0 }
  thin_jet: { name: jet, tau: 0.501, weight: 0.15 }
  thick_jet: { name: jet, tau: 0.502, weight: 0.4 }
validation:
  first: { name: decaying_turbulence }
  second: { name: decaying_turbulence }
test:
  first: { name: decaying_turbulence }
  second: { name: decaying_turbulence }
