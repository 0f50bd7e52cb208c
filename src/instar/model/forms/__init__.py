"""Families of interchangeable equations. Each member is one small class."""
