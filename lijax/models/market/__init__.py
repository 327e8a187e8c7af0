"""Market models: the prices of (T, x)-bonds, without the defaults behind them."""
