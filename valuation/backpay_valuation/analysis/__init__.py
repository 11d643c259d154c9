"""What is worked out from reserves: their movement, the safe side of a basis, and the figures of one life."""
