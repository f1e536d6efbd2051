"""One module per command, found by name. See `cli.main` for what each defines."""
