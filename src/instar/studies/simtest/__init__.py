"""Simulation tests: how wrong an estimator would be."""
