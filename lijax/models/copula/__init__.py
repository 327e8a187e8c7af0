"""The one-factor Gaussian copula, in which the market quotes."""
