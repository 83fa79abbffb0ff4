"""Draws matplotlib figures of results. These modules are imported only when a plot is wanted."""
