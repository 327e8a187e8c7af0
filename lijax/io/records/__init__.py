"""Results and inputs as rows, for JSON, printed tables and data frames."""
