"""The sections of a model file: what each may say, and the part of the engine that it builds."""
