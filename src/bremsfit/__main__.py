"""`python -m bremsfit`."""

from bremsfit.cli.start import main

main()
