"""The `rta-online` command. Each subcommand imports what it needs only when it is run."""
