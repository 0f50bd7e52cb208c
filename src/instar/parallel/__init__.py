"""Jobs, workers and checkpoints. Nothing here knows about fisheries."""
