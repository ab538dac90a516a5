"""All that touches the internals of numba: SIMD types, atomics, compiling and caching."""
