"""Assembles tables, plots and text into a document, and renders it as HTML."""
