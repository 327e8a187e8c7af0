"""From quotes to models."""
