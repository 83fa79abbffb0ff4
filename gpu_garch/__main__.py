"""`python -m gpu_garch` is the `gpu-garch` command."""

from gpu_garch.cli import main

main()
