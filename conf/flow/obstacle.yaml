name: obstacle
mask: null # required: a picture, dark where solid, or a .npy of shape (nx, ny), non-zero where solid
invert: false # swaps solid and fluid, as for white on black
threshold: null # solid is above this value, or this darkness from 0 to 1; by default half
body: null # [x0, y0, x1, y1] in the mask, y from the bottom: the solid there is the body
size: null # the height that the body blocks, in cells; by default as drawn
reynolds: null
speed: null # the mean inflow
steps: null
