"""The dashboard: a scenario that streams until it is stopped, with controls in a browser."""
