"""Models, cash flows, reserves and simulation: arrays in, arrays out, no database."""

# A stored run records this. Raise it with any change that can move a reserve by a cent.
METHOD = 1
# Reserves are within these shares of their value and of the policy's benefit, taken together.
ACCURACY = (2e-5, 2e-6)
