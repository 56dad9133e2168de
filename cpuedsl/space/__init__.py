"""Projection, mesh, finite elements and the default grid."""
