name: trt
magic: 0.1875
