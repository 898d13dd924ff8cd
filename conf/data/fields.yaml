# Velocity snapshots from a finer run of your own solver. Tau follows from them.
name: fields
path: ??? # NumPy, HDF5, MATLAB, NetCDF, Zarr or VTK: a file, a folder or a pattern
viscosity: ??? # kinematic. Like all that follows, it is in the units of the velocity
spacing: null # of the snapshots' grid; by default that of the file's coordinates
interval: null # the time between two snapshots; by default the file's
key: u # the array, a list with one for each component, or a pattern. u also finds the usual names
axes: null # their order, as in tcyx; by default the file's, or else runs, time, x, y (, z), components
staggered: null # lower or upper: the face of its cell at which each component lies
halo: 0 # the ghost cells to cut off each side, or [before, after]
vorticity: false # whether the array is the vorticity of a periodic square, whatever its name
stream: [0.0, 0.0] # the mean velocity, which the vorticity does not hold
scale: 1.0 # a factor on the values in the files
force: null # steady: kolmogorov, {name: kolmogorov, waves: 4, amplitude: 1}, or a vector
force_path: null # or a file that holds it as an array
force_key: force
drag: 0.0 # the rate of a linear drag
taus: null # [low, high] trains the closure for that range of tau, and not for the snapshots' alone
walls: null # the axes that end on resting walls, as in [x,y]; the others are periodic
mask: null # a file with an array that is not zero in solid cells, or one file for each run
mask_key: solid
grid: null # the coarse cells along x; by default a quarter of the snapshots'
speed: 0.08 # the top speed to aim for on the lattice
unroll: ${oc.select:recipe.unroll,null} # a window's steps; by default 1.25 crossings of the grid
size: ${oc.select:recipe.windows,8} # the windows of each split, at most
held_out: 0.15 # the share for validation, and again for the test
check: true # false skips the check that each snapshot leads to the next
energy: 0.0 # the weight of the energy's error, beside the velocity's
stable_speed: 0.115 # no wave may grow in a uniform stream this fast; null does not ask it
growth: 3.0 # the weight of such growth, per step
ridge: 0.0 # the weight of the operator's own weights
