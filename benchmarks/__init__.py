"""lijax against independent baselines: `python -m benchmarks [names] [--write]`."""
