"""Values of contracts under any model."""
