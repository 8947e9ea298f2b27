"""Statistical building blocks on plain arrays."""
