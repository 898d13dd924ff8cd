# @package _global_
# The test runs of the closure's own data, on any flow, beside the strongest rivals.
rivals: [bgk, smagorinsky, central_mrt]
tuning: 40
cases:
  trained: { flow: null }
