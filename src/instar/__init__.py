"""Size-structured stock assessment for animals that cannot be aged."""
