"""The work that needs a model but no book: pricing one life, and simulating histories."""
