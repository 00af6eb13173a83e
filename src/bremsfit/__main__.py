"""`python -m bremsfit`."""

from bremsfit.cli.app import main

main()
