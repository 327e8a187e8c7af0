"""One module a benchmark. Each has a docstring and a `run()` that yields `harness.Result`s."""
