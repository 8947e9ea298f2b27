"""Box-Cox quantile regression."""
