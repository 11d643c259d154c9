"""Files to checked tables to the store, and the store to snapshots."""
