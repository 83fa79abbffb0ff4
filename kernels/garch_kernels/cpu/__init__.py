"""The CPU backend: vector instructions across lanes, threads across tiles, compiled code cached on disk."""
