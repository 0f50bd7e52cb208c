"""Readers of GMACS's input files. They keep GMACS's own codes, and leave their meaning to the translation."""
