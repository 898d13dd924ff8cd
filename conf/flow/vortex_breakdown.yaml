name: vortex_breakdown
size: null
reynolds: null
speed: null
steps: null
