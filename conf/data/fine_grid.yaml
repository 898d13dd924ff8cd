name: fine_grid
grid: 64 # the coarse one
speed: 0.078125 # Re = 10,000 at tau = 0.5015
refine: 4
fields: 8
validation_fields: 2
test_fields: 8
size: ${oc.select:recipe.windows,16} # the windows of an epoch
unroll: ${oc.select:recipe.unroll,200} # the steps of a window
cache: outputs/cache
