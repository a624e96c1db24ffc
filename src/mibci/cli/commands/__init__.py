"""One module per `mibci` command, each with `configure(parser)` and `run(arguments)`."""
