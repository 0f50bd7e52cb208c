"""Examples to copy and edit."""
