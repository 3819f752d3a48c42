"""Fitting models: quotes, the population search, estimation from prices, implied correlation."""
