"""Operators for other solvers: ONNX, a C header and a lettuce collision."""
