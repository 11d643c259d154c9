"""Charts. Only `canvas` imports Matplotlib, and only once something is drawn."""
