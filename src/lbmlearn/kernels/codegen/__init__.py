"""A `Program` as machine code for this processor, through LLVM."""
