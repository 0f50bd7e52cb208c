"""The option reference and the JSON Schemas, made from the declarations."""
