"""All of gpu-garch's compiled code. This package is internal, and works on arrays, never on tables or files."""
