"""Clips, codings, RTP, play-out and quality metrics."""
