"""The data steps of a spec, from the raw file to the prepared rows."""
