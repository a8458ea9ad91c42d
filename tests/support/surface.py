"""Lists the public surface, one fact a line: `python -m tests.support.surface`.

Each release keeps its list in tests/released. It uses only what is public, so it runs on any.
"""

import csv
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import rta_online
from rta_online.simulator.files import Job
from rta_service.cli.arguments import build_parser
from tests.support.daemon import DaemonProcess, eventually, run_command


def parameters(name, function):
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" if one.kind == one.POSITIONAL_OR_KEYWORD else ""
        yield f"python {name} takes {one.name}{position}"
        if one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            yield f"required python {name} {one.name}"
        elif isinstance(one.default, int | float | str):
            yield f"python {name} defaults {one.name} to {one.default!r}"


def python_names():
    for name in rta_online.__all__:
        item = getattr(rta_online, name)
        yield f"python {name}"
        if not (inspect.isclass(item) and issubclass(item, Exception)):
            yield from parameters(name, item)
        if inspect.isclass(item):
            fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
            yield from (f"python {name}.{field.name}" for field in fields)
            for member, value in inspect.getmembers(item):
                if not member.startswith("_") and not hasattr(Exception, member):
                    yield f"python {name}.{member}"
                    if inspect.isfunction(value) or inspect.ismethod(value):
                        yield from parameters(f"{name}.{member}", value)


def flags():
    commands = next(action for action in build_parser()._actions if action.dest == "command")
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.metavar]:
                yield f"command {command} {flag} takes {action.nargs}"
                if action.nargs == "*":
                    yield f"command {command} {flag} takes +"
                yield from (f"command {command} {flag} {choice}" for choice in action.choices or ())
                if action.required:
                    yield f"required command {command} {flag}"


def schema_fields(where, schema, components):
    schema = components[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    yield from (f"{where} = {value}" for value in schema.get("enum", ()))
    for name, inner in schema.get("properties", {}).items():
        yield f"{where}.{name}"
        yield from schema_fields(f"{where}.{name}", inner, components)
    for inner in (
        *schema.get("anyOf", ()),
        schema.get("items"),
        schema.get("additionalProperties"),
    ):
        if isinstance(inner, dict):
            yield from schema_fields(where, inner, components)


def routes(openapi):
    components = openapi["components"]["schemas"]
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            yield (name := f"route {method.upper()} {path}")
            yield from (f"{name} ?{one['name']}" for one in route.get("parameters", ()))
            for part, body in (
                ("body", route.get("requestBody")),
                ("answer", route["responses"].get("200")),
            ):
                if schema := (body or {}).get("content", {}).get("application/json"):
                    yield from schema_fields(f"{name} {part}", schema["schema"], components)


def json_fields(where, value):
    for item in value if isinstance(value, list) else [value]:
        for key, inner in item.items() if isinstance(item, dict) else ():
            yield f"{where}.{key}"
            yield from json_fields(f"{where}.{key}", inner)


def surface(folder):
    walker = rta_online.Walker(rta_online.Membrane(), 0, lower=-8, upper=8, timestep_fs=50)
    job = Job(folder / "a/abf", {"z": walker})
    for _ in range(8):
        job.run(2)
    (folder / "c.toml").write_text("target = 0.5\n[groups.g]\nruns = ['*']")
    config, table = ("--config", folder / "c.toml"), folder / "table.csv"
    extras = ("--combine", "--diagnostics", 0, "--propagator", 0, "--csv", table)
    answer = run_command("analyze", folder / "a", "--json", *config, *extras).stdout
    lines = {*python_names(), *flags(), *json_fields("json analyze", json.loads(answer))}
    heading = next(csv.reader(io.StringIO(table.read_text())))
    lines |= {f"csv column {place} is {name}" for place, name in enumerate(heading)}
    with DaemonProcess(folder / "a", *config, db=folder / "x.db") as daemon:
        eventually(lambda: [run["time_ns"] for run in daemon.runs()] == [16])
        lines |= set(routes(daemon.http.get("/openapi.json").json()))
        metrics = re.findall(r"^# TYPE (\w+)", daemon.http.get("/metrics").text, re.MULTILINE)
        lines |= {f"metric {name}" for name in metrics}
        for name in ((), ("a-abf-z",), ("g",)):
            answer = json.loads(run_command("status", *name, "--json").stdout)
            lines |= set(json_fields(" ".join(("json status", *name)), answer))
    return lines


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(surface(Path(scratch)))))
