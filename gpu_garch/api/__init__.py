"""The public functions and result classes. `gpu_garch` exports the ones that are meant to last."""
