"""The one language in which a model file gives every number, curve and parameter."""
