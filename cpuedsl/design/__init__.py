"""Fixed-effect design matrices, learnt once and replayed on new rows."""
