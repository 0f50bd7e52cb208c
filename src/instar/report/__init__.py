"""The self-contained HTML report, drawn from saved results alone."""
