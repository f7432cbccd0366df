"""From a user's inputs to a frame, and to the circuits that are sampled in it."""
