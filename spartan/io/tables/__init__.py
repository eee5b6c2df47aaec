"""Readers of tables, with one row for each point."""
