name: stencil
terms: null # a list, as in ["xy = ux uy_yy"]; by default all with up to two derivatives
held: null # the rates that stay at 1, of bulk, third and higher
magic: null # the third rate starts from this magic parameter; by default from 1
bulk_start: null # the bulk rate starts near this; by default at 1
margin: 0.01 # no rate comes nearer than this to 0 or 2
taus: null # a rising list, each with weights and rates of its own; by default all taus share them
walls: false # whether the corrections go on beside a boundary, with ghost velocities
guard: null # the size of grad div u at which a cell is halfway back to central moments
clearance: 0 # in a driven flow, the cells so near to a boundary collide by central moments
wall_width: null # of a neural network on the cells beside a boundary, which alone is then trained
