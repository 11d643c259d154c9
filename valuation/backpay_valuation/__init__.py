"""Models, cash flows, reserves and simulation: arrays in, arrays out, no database."""
