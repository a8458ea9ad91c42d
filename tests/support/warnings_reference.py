"""Prints docs/warnings.md from the wordings: `python -m tests.support.warnings_reference`."""

import inspect
import pkgutil
from importlib import import_module

import rta_online.messages
from rta_online.messages.coding import WORDINGS

_INTRODUCTION = """# Warnings and reasons

Every warning has a `code` for scripts and a `message` for people. The `reasons` of a decision, a
verdict on convergence or a permeability have the same kind of code, in `codes`, and so have the
reasons for which a number is `withheld`. Codes stay the same from one version to the next, and
messages do not. A run shows at most three warnings of one code, and a count of the rest.
"""
TOPICS = {
    "Stopping": ["stopping"],
    "Publishing": ["publishing"],
    "Convergence": ["convergence", "rebuilding"],
    "Settings": ["settings", "setup_files", "biases"],
    "Files": ["trajectories", "jobs", "files"],
    "Results": ["results", "permeability", "analysis", "einstein"],
    "Groups": ["groups"],
    "The daemon, its database and the config file": ["daemon", "database"],
}


def entries():
    """For each code, the module that explains it, what it means and what to do."""
    for module in pkgutil.iter_modules(rta_online.messages.__path__):
        import_module(f"rta_online.messages.{module.name}")
    for code, wordings in sorted(WORDINGS.items()):
        explained = [wording for wording in wordings if wording.__doc__]
        assert len(explained) == 1, f"{code} needs exactly one docstring"
        meaning, advice = inspect.getdoc(explained[0]).split("\n\n")
        yield (
            code,
            explained[0].__module__.rpartition(".")[2],
            *(" ".join(text.split()) for text in (meaning, advice)),
        )


def warnings_reference():
    parts, rows = [_INTRODUCTION], list(entries())
    assert {row[1] for row in rows} <= {name for names in TOPICS.values() for name in names}
    for topic, modules in TOPICS.items():
        table = "".join(
            f"| `{code}` | {meaning} | {advice} |\n"
            for code, module, meaning, advice in rows
            if module in modules
        )
        parts.append(f"## {topic}\n\n| Code | Meaning | What to do |\n|---|---|---|\n{table}")
    return "\n".join(parts)


if __name__ == "__main__":
    print(warnings_reference(), end="")
