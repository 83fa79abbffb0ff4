"""What the public functions return, one class a file."""
