"""What is made of fitted models: indices, selection, diagnostics and validation."""
