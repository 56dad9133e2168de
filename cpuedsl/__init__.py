"""Standardised indices of abundance from fishing logbooks."""
