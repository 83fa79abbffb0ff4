"""Reads and checks the arguments of the public functions and methods. The layers below trust what they are given."""
