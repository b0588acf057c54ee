"""From returns to estimates: samples, starting points, the search and the covariance."""
