"""What `instar project` writes: status, decision tables and ensembles."""
