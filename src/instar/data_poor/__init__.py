"""Methods for stocks with little data."""
