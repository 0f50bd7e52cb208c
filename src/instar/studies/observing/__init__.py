"""The data that a study collects."""
