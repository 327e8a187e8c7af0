"""`python -m lijax`."""

from lijax.cli.app import main

main()
