"""Reads topology files, whose format is told from their content."""
