"""Files to a clean table on a regular grid."""
