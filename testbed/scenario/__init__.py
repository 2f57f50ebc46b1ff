"""The scenario file format."""
