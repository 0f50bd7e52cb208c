"""The population engine and the model file that configures it."""
