"""The semi-Markov solver: expected values for batches of lives, under error control."""
