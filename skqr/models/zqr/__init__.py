"""Z-estimation of the most probable quantile."""
