"""The inner loops. They are plain Python that numba can also compile; see `compiled`."""
