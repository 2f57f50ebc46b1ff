"""What every solver returns, and what follows from it."""
