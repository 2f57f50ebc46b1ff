"""Many runs at once: comparisons, sweeps and reproductions of the papers."""
