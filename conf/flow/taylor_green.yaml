name: taylor_green
size: null
reynolds: null
speed: null
steps: null
