"""Executors, the limit on BLAS threads, and the pool of workers."""
