"""What every command needs: errors, days, output files and workers."""
