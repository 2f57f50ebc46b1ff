"""The problems, their algorithms and their checkers."""
