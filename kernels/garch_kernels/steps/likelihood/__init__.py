"""The kernels that take parameter vectors through a window's days, and that summarise those days."""
