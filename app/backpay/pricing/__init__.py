"""What needs a model but no book: one life, and simulated histories."""
