"""Prints docs/cli.md from the parser: `python -m tests.support.cli_reference > docs/cli.md`."""

from rta_online.options import Options
from rta_service.cli.arguments import build_parser

_INTRODUCTION = """# Command line

A command that fails exits 2, with the cause on stderr. `analyze` exits 0 whenever it has a report,
converged or not. Clients find the daemon on this machine by themselves, or take `RTA_ONLINE_URL`
and `RTA_ONLINE_TOKEN`. The flags of `serve`, which include the analysis options, are also the
keys of the [config file](config.md). Flags of `analyze` alone, such as `--symmetrise`, are not.
"""


def _table(actions):
    rows = ["| Argument | Meaning |", "|---|---|"]
    for action in actions:
        value = (
            "\\|".join(action.choices) if action.choices else action.metavar or action.dest.upper()
        )
        value = "" if action.nargs == 0 else " ".join(value) if isinstance(value, tuple) else value
        spelled = f"{' / '.join(action.option_strings)} {value}".strip() + "…" * (
            action.nargs in ("+", "*")
        )
        meaning = action.help.replace("%%", "%").replace("|", "\\|")
        rows.append(f"| `{spelled}` | {meaning[0].upper()}{meaning[1:]} |")
    return "\n".join(rows) + "\n"


def cli_reference():
    commands = next(
        action for action in build_parser()._actions if action.dest == "command"
    ).choices
    parts = [_INTRODUCTION]
    for name, command in commands.items():
        actions = sorted(command._actions[1:], key=lambda action: bool(action.option_strings))
        shared = set(Options.model_fields) <= {action.dest for action in actions}
        also = " It also takes the [analysis options](#analysis-options)." * shared
        own = [action for action in actions if not (shared and action.dest in Options.model_fields)]
        parts += [f"## `{name}`\n\n{command.description}{also}\n", _table(own)]
    shared = [
        action for action in commands["analyze"]._actions if action.dest in Options.model_fields
    ]
    return "\n".join([*parts, "## Analysis options\n", _table(shared)])


if __name__ == "__main__":
    print(cli_reference(), end="")
