"""Simulated logbooks for the example specs, each with its true index. Nothing here comes from a real fishery."""
