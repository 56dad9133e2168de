"""Compiles a spec and its rows to likelihoods, fits them, and predicts from the fits."""
