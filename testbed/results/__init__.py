"""The run folder, its scores and its fidelity verdict."""
