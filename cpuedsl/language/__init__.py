"""The .cpue language: text to a checked spec, and back."""
