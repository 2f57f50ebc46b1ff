"""The processes that touch packets. They use the standard library alone, and so start quickly."""
