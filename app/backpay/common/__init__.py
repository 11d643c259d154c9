"""What every command needs: errors, arguments, days, tables, output files, the store and the workers."""
