"""Bringing GMACS assessments over."""
