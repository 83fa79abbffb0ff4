"""Runs jobs: chooses a backend, compiles ahead, cuts the work into tasks, runs them on threads or Dask, and resumes."""
