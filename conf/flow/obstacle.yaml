name: obstacle
mask: null # required: a PNG, dark where solid, or a .npy of shape (nx, ny), non-zero where solid
size: null # the height that the body blocks, in cells; by default as drawn
reynolds: null
speed: null # the mean inflow
steps: null
