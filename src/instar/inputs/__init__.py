"""Reading what users give us, and saying what is wrong with it."""
