"""Threads, executors, the threads of BLAS, and the pool of workers."""
