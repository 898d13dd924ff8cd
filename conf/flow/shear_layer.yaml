name: shear_layer
size: null
reynolds: null
speed: null
steps: null
