"""Simulation tests and closed-loop evaluation."""
