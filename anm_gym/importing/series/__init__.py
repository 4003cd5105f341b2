"""Read users' time series as people save them."""
