"""The charts of the commands and of the report. Only `canvas` imports Matplotlib, and only once something is drawn."""
