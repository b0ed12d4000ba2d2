"""The `rgpssm` command line: a file per command."""
