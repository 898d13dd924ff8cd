# Velocity snapshots from a finer run of your own solver. Tau follows from them.
name: fields
path: ??? # .npy, .npz, .h5 or .mat: a file, a folder or a pattern
viscosity: ??? # kinematic; these three are in the units of the velocity
spacing: ??? # of the snapshots' grid
interval: ??? # the time between two snapshots
key: u # the array, if a file holds several; or a list with one for each component
axes: null # their order, as in tcyx; by default time, x, y (, z) and the components
walls: null # the axes that end on resting walls, as in [x,y]; the others are periodic
mask: null # a file with an array that is not zero in solid cells, or one file for each run
mask_key: solid
grid: null # the coarse cells along x; by default a quarter of the snapshots'
speed: 0.08 # the top speed to aim for on the lattice
unroll: ${oc.select:recipe.unroll,null} # a window's steps; by default 1.25 crossings of the grid
size: ${oc.select:recipe.windows,8} # the windows of each split, at most
held_out: 0.15 # the share for validation, and again for the test
check: true # false skips the checks of the edges, the divergence and the energy
energy: 0.0 # the weight of the energy's error, beside the velocity's
stable_speed: 0.115 # no wave may grow in a uniform stream this fast; null does not ask it
growth: 3.0 # the weight of such growth, per step
ridge: 0.0 # the weight of the operator's own weights
