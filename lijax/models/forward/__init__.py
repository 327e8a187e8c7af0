"""Market models, which describe the prices of (T, x)-bonds and not a default count."""
