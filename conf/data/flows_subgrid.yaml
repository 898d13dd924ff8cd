# 3D turbulence on 32^3, against 96^3. The keys are those of data=flows.
name: flows
flow:
  - { name: forced_turbulence, reynolds: 1047.1976 }
  - { name: decaying_turbulence, size: 32, speed: 0.1, peak: 2.0, reynolds: 6400 }
  # Not resolved: the spectral solver's filter ends this cascade, at twice the coarse grid's wavenumbers.
  - { name: decaying_turbulence, size: 32, speed: 0.16, peak: 1.5, slope: 1.67, reynolds: 76800, steps: 340 }
refine: 3
solver: spectral
fields: 2
validation_fields: 1
test_fields: 1
size: ${oc.select:recipe.windows,20}
unroll: ${oc.select:recipe.unroll,320}
lead_in: 0
spin_up: null
stride: 2
cache: outputs/cache
