"""An imported assessment beside GMACS's own output, at GMACS's parameters."""
