"""Counting errors, the only place that knows the sent bits; and saying why a record gave no result."""
