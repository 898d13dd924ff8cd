"""Operators for other solvers: C, Fortran and ONNX files, and adapters for lbmpy, XLB, lettuce."""
