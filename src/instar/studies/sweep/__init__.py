"""Sweeps: one model run at every combination of some of its inputs."""
