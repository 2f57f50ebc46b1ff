"""Builds a plan's network in Mininet and streams over it."""
