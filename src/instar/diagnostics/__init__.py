"""Checks of whether a fitted model can be trusted."""
