"""The run file: SQLite that holds data only."""
