"""The yearly job: fit, diagnose, sensitivities, bridge, advice and document, in one command."""
