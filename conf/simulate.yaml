defaults:
  - _self_
  - flow: taylor_green
  - collision: bgk
  - lattice: null # by default d2q9, or the operator's
  - common

operator: null # a file, a run folder or a pretrained name; it takes the collision's place
tau: null # give up to three of tau, flow.size, flow.reynolds and flow.speed
start: null # a run folder to go on from; flow.steps still counts from the very beginning
dtype: null # float64 or float32; by default float64, or that of the run that goes on

vtk: false # fields.vti, and series.pvd with its frames in vtk/, for ParaView
animation: false # animation.gif
frames: 60 # evenly spaced, and ending on the last step
