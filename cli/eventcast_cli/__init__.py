"""The `eventcast` command, one module a subcommand."""
