"""From users' parameters, arrays and frames to clean arrays, or an error that names the cause."""
