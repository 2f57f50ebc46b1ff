"""The papers' evaluations. The module named after a problem's kind holds its `STUDY`."""
