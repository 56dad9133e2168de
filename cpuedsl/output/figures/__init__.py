"""The figures of the report, a topic to a file."""
