"""One module per subcommand: `add_arguments(parser)`, `run(args)`, and a docstring that is its help."""
