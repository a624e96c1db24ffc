"""Metrics, tests, tables and figures, all derived from the store."""
