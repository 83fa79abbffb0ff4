"""All the code that touches LLVM or numba's internals: decorators, intrinsics, the two compilers and their cache."""
