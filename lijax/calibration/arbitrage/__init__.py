"""What holds in every model: the check for arbitrage, and bounds on prices."""
