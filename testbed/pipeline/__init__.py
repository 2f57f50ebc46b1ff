"""From a scenario to a scored run folder."""
