"""From a GMACS assessment to a model file. Each module writes some sections of it."""
