"""A fleet in virtual time: once, or over a grid."""
