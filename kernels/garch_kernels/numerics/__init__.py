"""Scalar formulas, written once and compiled for both the CPU and the GPU."""
