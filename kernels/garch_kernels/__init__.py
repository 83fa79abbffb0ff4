"""All of gpu-garch's compiled code. Internal: it knows arrays, never tables or files."""
