"""What to watch and how: the flags, over the config file."""

import glob
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import translate
from functools import lru_cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from rta_online.colvars.names import is_output_file
from rta_online.colvars.text import read_text
from rta_online.errors import InputError
from rta_online.locations import absolute
from rta_online.memo import Memo
from rta_online.messages.daemon import glob_unmatched
from rta_online.options import FILE_OPTIONS, Options, ResolvedOptions, describe_errors, option
from rta_online.results import Notice

GROUP_NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,79}$"
_MAX_CONFIG_BYTES = 1 << 20
# As a prefix, one of these could not be told from a route whose prefix the proxy has taken off.
_OWN_PATHS = r"/(api|api/v1(/.*)?|static|docs|signin|healthz|metrics)"


def _shaped(pattern: str, expected: str) -> AfterValidator:
    def check(value: str) -> str:
        if not re.fullmatch(pattern, value):
            raise ValueError(f"must be {expected}")
        return value

    return AfterValidator(check)


def _as_a_browser_writes_it(url: str) -> str:
    """Origins are compared as text, so the host is in lower case and a default port is left out."""
    parts = urlsplit(url)
    default_port = {"http": 80, "https": 443}[parts.scheme]
    prefix = parts.path.rstrip("/")
    if re.fullmatch(_OWN_PATHS, prefix):
        raise ValueError(f"cannot have the path {prefix}, which is one of the daemon's own")
    host = parts.netloc.lower().removesuffix(f":{default_port}")
    return f"{parts.scheme}://{host}{prefix}/"


_PUBLIC_URL = _shaped(
    r"https?://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:]+\])(:[1-9][0-9]{0,4})?(/[^\s?#]*)?",
    "a URL such as https://hub.example.org/user/me/proxy/8750/, with no user, query or fragment",
)
_FILE_NAME = _shaped(r"(?!\.*\Z)[^/\x00]+", "a file name with no folder, such as STOP")
_URL = _shaped(r"https?://\S+", "a URL that starts with http:// or https://")
_Glob = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]


class DaemonOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    db: Path | None = option(
        "the database, from which reading resumes; `serve` has a default, which "
        "`should-stop` and `forget` find",
        "FILE",
    )
    threads: Annotated[int, Field(ge=1, le=64)] = option(
        "1 reads on one thread; with more, a second parses ahead; default 2", "N", 2
    )
    host: str = option("the address to listen on; default 127.0.0.1", "HOST", "127.0.0.1")
    port: Annotated[int, Field(ge=0, le=65535)] | None = option(
        "default 8750, or a free one if that is taken"
    )
    poll: Annotated[float, Field(gt=0, le=86400)] = option(
        "how often to look at the files; default 5", "SECONDS", 5.0
    )
    events: bool = option("let file events wake the reader early; default on", default=True)
    stop_file: Annotated[str, _FILE_NAME] | None = option(
        "keep a file of this name in each folder whose runs can all stop", "NAME"
    )
    webhook: Annotated[str, _URL] | None = option(
        "POST here when a run converges, is done, stalls or needs attention", "URL"
    )
    allow_host: list[str] = option("repeatable; another Host name to accept", "NAME", [])
    public_url: Annotated[str, _PUBLIC_URL, AfterValidator(_as_a_browser_writes_it)] | None = (
        option("the address at which a proxy shows the page; `link` uses it", "URL")
    )
    exclude: list[_Glob] = []
    group_by: list[_Glob] = option(
        "repeatable; pool the runs in each folder that matches, such as '*', as one group",
        "GLOB",
        [],
    )


@dataclass(frozen=True)
class GroupConfig:
    patterns: list[str]
    options: Options = field(default_factory=Options)


@dataclass(frozen=True)
class Config:
    """`flags_win` puts the flags over what PATCH has stored, as a one-off command needs.

    `links` gives each of the `roots` that was named by a link, as it was named. Relative globs may
    also start at the `glob_folders`, where the config files lie, and ~ in them stands for `home`.
    """

    roots: list[Path]
    flags: Options = field(default_factory=Options)
    defaults: Options = field(default_factory=Options)
    per_run: dict[str, Options] = field(default_factory=dict)
    groups: dict[str, GroupConfig] = field(default_factory=dict)
    daemon: DaemonOptions = field(default_factory=DaemonOptions)
    file: Path | None = None
    flags_win: bool = False
    links: dict[Path, Path] = field(default_factory=dict)
    glob_folders: tuple[Path, ...] = ()
    home: Path | None = None
    _names: Memo[list[str]] = field(default_factory=Memo, init=False, repr=False, compare=False)

    @property
    def general(self) -> ResolvedOptions:
        """The options that are set for all runs."""
        return ResolvedOptions.of(self.defaults, self.flags)

    def over(self, stored: "Config") -> "Config":
        """The stored config, under the options and groups that are given now.

        If its own file is given again, that takes the place of what the file used to say.
        """
        if self.file is not None and self.file == stored.file:
            stored = replace(stored, defaults=Options(), per_run={}, groups={})
        else:
            outdated = dict.fromkeys(self.defaults.given())
            stored = replace(stored, flags=stored.flags.model_copy(update=outdated))
        # A daemon's flags stand below the options of single runs, and a one-off's above them.
        below, above = (Options(), stored.flags) if stored.flags_win else (stored.flags, Options())
        choices = {
            "group_by": self.daemon.group_by or stored.daemon.group_by,
            "exclude": list(dict.fromkeys([*stored.daemon.exclude, *self.daemon.exclude])),
        }
        return replace(
            stored,
            flags=above.overridden_by(self.flags),
            defaults=stored.defaults.overridden_by(self.defaults, below),
            per_run=stored.per_run | self.per_run,
            groups=stored.groups | self.groups,
            daemon=self.daemon.model_copy(update=choices),
            file=self.file or stored.file,
            flags_win=True,
            glob_folders=(*stored.glob_folders, *self.glob_folders),
        )

    @property
    def tables(self) -> set[str]:
        """The paths of all the tables of F and D that it names."""
        layers = [self.defaults, self.flags, *self.per_run.values()]
        layers += [group.options for group in self.groups.values()]
        return {path for options in layers for path in options.tables}

    def options_set_for(self, run_id: str, paths: list[str], patched: Options) -> Options:
        """The options that are set for this run in particular."""
        matching = (
            o for pattern, o in self.per_run.items() if self.matches(pattern, run_id, paths)
        )
        return Options().overridden_by(*matching, patched)

    def options_for(self, run_id: str, paths: list[str], patched: Options) -> ResolvedOptions:
        own = self.options_set_for(run_id, paths, patched) if self.per_run else patched
        if self.flags_win:
            return ResolvedOptions.of(self.defaults, own, self.flags)
        return ResolvedOptions.of(self.defaults, self.flags, own)

    def matches(self, pattern: str, run_id: str, paths: Iterable[str]) -> bool:
        """A glob matches a run's id, one of its trajectories, or a folder above one."""
        match = _glob(pattern, self.glob_folders, self.home)
        names = (self._names.get(path, None, partial(self._names_of, path)) for path in paths)
        return bool(match(run_id)) or any(match(name) for listed in names for name in listed)

    def excludes(self, path: Path | str) -> bool:
        return any(self.matches(pattern, "/", [str(path)]) for pattern in self.daemon.exclude)

    def unmatched_globs(self, files_of_runs: Mapping[str, list[str]]) -> list[Notice]:
        return [
            glob_unmatched(self.file, pattern)
            for pattern in self.per_run
            if not any(self.matches(pattern, *run) for run in files_of_runs.items())
        ]

    def _names_of(self, text: str) -> list[str]:
        """The path and the folders above it: in full, and as seen from the watched folder."""
        path = Path(text)
        root = self.root_of(path) or path.parent
        forms = (path, path.relative_to(root), path.relative_to(root.parent))
        return [str(name) for form in forms for name in (form, *form.parents[:-1])]

    def root_of(self, path: Path) -> Path | None:
        """The watched folder that holds the path. A watched file stands for its own backups too."""
        for root in self.roots:
            if path != root and path.is_relative_to(root):
                return root
            if path.parent == root.parent and path.name.lstrip("#").startswith(root.name):
                return root.parent
        return None

    def relative(self, path: Path) -> Path:
        root = self.root_of(path)
        return path if root is None else path.relative_to(root)


@lru_cache(maxsize=1 << 12)
def _glob(pattern: str, folders: tuple[Path, ...], home: Path | None) -> Callable[[str], object]:
    """A relative glob starts at the watched folder or at the config file's, in any spelling."""
    if pattern.startswith("~/"):
        pattern = f"{glob.escape(str(home or Path.home()))}{pattern[1:]}"
    forms = [plain := os.path.normpath(pattern)]
    # From the config's folder, a glob that begins with a wildcard would match the watched one.
    if not plain.startswith(("*", "?", "[")):
        forms += [os.path.normpath(Path(glob.escape(str(folder)), plain)) for folder in folders]
    return re.compile("|".join(map(translate, forms))).match


def load_config(
    paths: Iterable[Path],
    config: Path | None,
    flags: dict[str, Any],
    daemon_flags: dict[str, Any],
    flags_win: bool = False,
) -> Config:
    table = _read_config(config) if config else {}
    origin, folder = f"{config}: ", config.resolve().parent if config else Path.cwd()
    if "symmetrise" in table:
        raise InputError(
            f"{origin}symmetrise changes only what is shown; give it to `analyze` as --symmetrise"
        )
    per_run = {
        pattern: _options(values, folder, f'{origin}[runs."{pattern}"] ')
        for pattern, values in _tables(table.pop("runs", {}), "runs", origin).items()
    }
    groups = {
        name: _group(name, values, folder, f"{origin}[groups.{name}] ")
        for name, values in _tables(table.pop("groups", {}), "groups", origin).items()
    }
    from_file = {key: table.pop(key) for key in DaemonOptions.model_fields if key in table}
    for key in ("exclude", "group_by"):
        if isinstance(from_file.get(key), str):
            from_file[key] = [from_file[key]]
    if isinstance(from_file.get("db"), str):
        from_file["db"] = folder / Path(from_file["db"]).expanduser()
    given = {key: value for key, value in daemon_flags.items() if value not in (None, [])}
    try:
        daemon = DaemonOptions.model_validate(from_file | given)
    except ValidationError as error:
        raise InputError(describe_errors(error.errors(), flags=config is None)) from None
    if daemon.db and is_output_file(daemon.db.resolve().name):
        raise InputError(
            f"--db would write over {daemon.db}, which has the name of a Colvars output file"
        )
    named = {absolute(path): path for path in paths}
    typed_in = Path.cwd() if "group_by" in given else folder
    group_by = [_anchored(pattern, typed_in, list(named)) for pattern in daemon.group_by]
    return Config(
        roots=list(named),
        links={
            root: path.parent.resolve() / path.name
            for root, path in named.items()
            if path.is_symlink() and root.is_dir()
        },
        flags=_options(flags, Path.cwd(), "", flags=True),
        defaults=_options(table, folder, origin),
        per_run=per_run,
        groups=groups,
        daemon=daemon.model_copy(update={"group_by": group_by}),
        file=config.resolve() if config else None,
        flags_win=flags_win,
        glob_folders=(folder,) if config else (),
        home=Path(os.path.expanduser("~")),  # noqa: PTH111  Path.home raises if there is none
    )


def _anchored(pattern: str, folder: Path, roots: list[Path]) -> str:
    """As an absolute glob, if its start is a path that leads from the folder to a watched one."""
    names = os.path.expanduser(pattern).split("/")  # noqa: PTH111
    plain = list(takewhile(lambda name: name == glob.escape(name), names))
    start = Path(os.path.realpath(folder / ("/".join(plain) or "/")))
    is_related = any(start.is_relative_to(root) or root.is_relative_to(start) for root in roots)
    is_inside_a_root = any(root.joinpath(*plain).is_dir() for root in roots)
    is_spelled_out = names[0] in ("", ".", "..")
    if is_spelled_out or (plain and is_related and start.is_dir() and not is_inside_a_root):
        return str(Path(glob.escape(str(start)), *names[len(plain) :]))
    return pattern


def _read_config(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path, _MAX_CONFIG_BYTES).rstrip("\x1a")
        if any("\ufffd" in line.split("#")[0] for line in text.split("\n")):
            raise InputError(f"{path} is neither UTF-8 nor UTF-16; save it as UTF-8")
        return _with_underscores(tomllib.loads(_with_plain_spaces(text)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} has brackets that are nested too deeply") from None


def _with_plain_spaces(text: str) -> str:
    """Text pasted from a web page has no-break spaces. Within quotes they may be meant."""
    quoted_or_space = r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|[\u00a0\u202f]"""
    return re.sub(quoted_or_space, lambda found: found[1] or " ", text)


def _with_underscores(table: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in table.items()}


def _tables(value: Any, key: str, origin: str) -> dict[str, dict[str, Any]]:
    if isinstance(value, dict) and key == "groups":
        value = {
            name: {"runs": item} if isinstance(item, list) else item for name, item in value.items()
        }
    if not isinstance(value, dict) or not all(isinstance(item, dict) for item in value.values()):
        raise InputError(f'{origin}{key} must be tables, such as [{key}."name"]')
    return {name: _with_underscores(item) for name, item in value.items()}


def _options(values: dict[str, Any], folder: Path, origin: str, flags: bool = False) -> Options:
    located = {
        key: str(folder / Path(value).expanduser())
        for key in FILE_OPTIONS
        if isinstance(value := values.get(key), str | Path)
    }
    return Options.parse(values | located, origin, flags, typed=not flags)


def _group(name: str, values: dict[str, Any], folder: Path, origin: str) -> GroupConfig:
    patterns = values.pop("runs", None)
    if not re.fullmatch(GROUP_NAME, name):
        raise InputError(
            f"{origin}a group's name takes letters, digits, dots, dashes and underscores"
        )
    if not (isinstance(patterns, list) and patterns and all(isinstance(p, str) for p in patterns)):
        raise InputError(f'{origin}runs must be a list of ids or globs, such as ["win*"]')
    return GroupConfig(patterns, _options(values, folder, origin).for_a_group(origin))
