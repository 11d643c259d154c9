"""Estimates a basis from histories, corrected for delays: Sandqvist (2023), section 4. Start at `fit.py`."""
