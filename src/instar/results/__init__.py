"""Results as labelled data, and the folder that holds them."""
