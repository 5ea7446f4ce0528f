"""File formats: bytes to a table whose columns have no meaning yet."""
