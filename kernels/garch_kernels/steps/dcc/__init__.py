"""The kernels of Engle's (2002) dynamic conditional correlation model."""
