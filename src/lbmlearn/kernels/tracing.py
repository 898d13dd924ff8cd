from lbmlearn.kernels.ir import NotCompilableError as NotCompilableError
