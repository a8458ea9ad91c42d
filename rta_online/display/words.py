"""Numbers and verdicts in words. Job scripts wait for this module, so it imports no NumPy."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Fields = Mapping[str, Any]
UNKNOWN = "-"
CHECKS = (
    "coverage",
    "stationarity",
    "symmetry",
    "noise",
    "barrier_trend",
    "barrier_bound",
    "flatness",
)
PERMEABILITIES = ("P_recommended", "P_corrected", "P")
NUMBERS = {"P": "permeability", "D": "diffusivity", "F": "pmf"}
OURS = (
    "D and P follow the paper. Corrected values allow for missed exits and inertia, and a "
    "recommended one also for the scale of a crossing. They are not peer reviewed, so give D and P "
    "beside them."
)
ABOUT_RANKS = (
    "P is P_recommended, which is not peer reviewed. Where two CIs overlap much, the data do not "
    "settle the order of those systems."
)
_NAMES_LISTED = 3


def printable(text: str, keep_newlines: bool = False) -> str:
    """File and colvar names must not be able to steer the terminal."""
    return "".join(
        char if char.isprintable() or (keep_newlines and char == "\n") else repr(char)[1:-1]
        for char in text
    )


def rounded(value: float | None, digits: int = 3) -> str:
    """To significant digits, with an exponent only where zeros would be hard to count."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])
    if not -4 <= exponent < 9:
        return scientific
    return f"{float(scientific):z,.{max(digits - 1 - exponent, 0)}f}"


def plain(value: float | None, digits: int = 6) -> str:
    """For a setting or a duration, whose trailing zeros would say nothing."""
    mantissa, e, exponent = rounded(value, digits).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + e + exponent


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def spread(values: Iterable[float | None], unit: str, digits: int = 6) -> str | None:
    """The one value, or the least and the greatest."""
    known = [value for value in values if value is not None]
    if not known:
        return None
    ends = dict.fromkeys(plain(end, digits) for end in (min(known), max(known)))
    return f"{' to '.join(ends)} {unit}"


def spans(ranges: Iterable[Iterable[float]]) -> str:
    return " and ".join(" to ".join(plain(end, 4) for end in ends) for ends in ranges) + " Å"


def interval(item: Fields, name: str) -> str:
    """The field `name`, with `name_low` and `name_high` in brackets."""
    value, low, high = (item.get(name + end) for end in ("", "_low", "_high"))
    if value is None and high is not None:
        return f"at most {rounded(high)}"
    if low is None or high is None:
        return rounded(value)
    return f"{rounded(value)} ({rounded(low)} to {rounded(high)})"


def verdict(decision: Fields) -> str:
    return "stop" if decision["stop"] else "keep running" if decision["can_tell"] else "cannot tell"


def time_to_go(decision: Fields) -> str | None:
    if decision["stop"] or decision["remaining_ns"] is None:
        return None
    hours = decision["remaining_hours"]
    return f"{plain(decision['remaining_ns'], 3)} ns" + (f" ({_duration(hours)})" if hours else "")


def headline(decision: Fields) -> str:
    to_go = time_to_go(decision)
    if to_go is None:
        return f"{verdict(decision).capitalize()}."
    # A daemon of an earlier version gives no range.
    ends = [plain(ns, 3) for end in ("low", "high") if (ns := decision.get(f"remaining_ns_{end}"))]
    likely = f", and most likely {' to '.join(ends)} ns" if len(set(ends)) == 2 else ""
    return f"{verdict(decision).capitalize()}. About {to_go} to go{likely}."


def precision_of_p(permeability: Fields, production_ns: float | None) -> str | None:
    """How precise P is, and what it would cost to halve its error, which falls as 1/√t."""
    value, low, high = (permeability.get(f"P_corrected{end}") for end in ("", "_low", "_high"))
    if not (value and low and high):
        return None
    factor = math.sqrt(high / low)
    cost = "about four times the production"
    if "replicas_scatter" in permeability["codes"]:
        cost = "up to four times as many replicas"
    elif production_ns:
        cost = f"about {plain(3 * production_ns, 2)} ns more"
    return (
        f"Sampling fixes P to within a factor of {factor:.3g}. A factor of "
        f"{math.sqrt(factor):.3g} would take {cost}; --target-permeability sets such a goal."
    )


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def reasons_to_withhold(
    withheld: Mapping[str, Iterable[Fields]], said: Sequence[str] = ()
) -> list[str]:
    """Each reason once, after the numbers that it withholds. What was `said` is not repeated."""
    numbers: dict[tuple[str, str], list[str]] = {}
    for name, notices in withheld.items():
        for notice in notices:
            numbers.setdefault((notice["code"], notice["message"]), []).append(name)
    lines = []
    for (code, message), names in numbers.items():
        cause = "See the reasons of the verdict." if message in said else message
        lines.append(f"{listed(names)} [{code}]: {cause}")
    return list(dict.fromkeys(lines))


def codes(notices: Iterable[Fields]) -> str:
    return " ".join(dict.fromkeys(notice["code"] for notice in notices))


def said_once(label: str, of_systems: Iterable[tuple[str, Fields]], count: int) -> list[str]:
    """A line for each code, with which of the `count` systems have it, and its first message."""
    by_code: dict[str, dict[str, str]] = {}
    for name, notice in of_systems:
        by_code.setdefault(notice["code"], {}).setdefault(name, notice["message"])
    lines = []
    for code, messages in by_code.items():
        names, (first, message) = list(messages), next(iter(messages.items()))
        if len(names) > _NAMES_LISTED + 1:
            names[_NAMES_LISTED:] = [f"{len(names) - _NAMES_LISTED} more"]
        whom = f"all {count} systems" if len(messages) == count > 1 else listed(names)
        example = f"In {first}, for example: " if len(set(messages.values())) > 1 else ""
        lines.append(f"{label} [{code}], for {whom}. {example}{message}")
    return lines


def comparison_rows(rows: Iterable[Fields]) -> list[list[str]]:
    """The heading, then a row for each system. A withheld number is not shown."""
    table = [["rank", "system", "log₁₀ P (cm/s), 95% CI", "barrier (kcal/mol)", "state", "to go"]]
    for row in rows:
        barrier = row["barrier_kcal_per_mol"]
        height = UNKNOWN if barrier is None else f"{barrier:z.2f}"
        table.append(
            [
                str(row["rank"] or UNKNOWN),
                row["name"],
                log_of_p(row),
                height if barrier is None or row["barrier_publishable"] else "withheld",
                row["state"],
                time_to_go({**row, "stop": row["state"] == "done"}) or UNKNOWN,
            ]
        )
    return table


def log_of_p(row: Fields) -> str:
    value, low, high = (row[f"log10_P{end}"] for end in ("", "_low", "_high"))
    if not row["publishable"]:
        first, *others = codes(row["withheld"]).split()
        return f"withheld: {first}{', …' if others else ''}"
    if value is None:
        return UNKNOWN if high is None else f"at most {high:z.2f}"
    return f"{value:z5.2f}" + ("" if None in (low, high) else f" ({low:z.2f} to {high:z.2f})")


def marked(result: Fields, title: str) -> str:
    if result.get("provisional"):
        return f"PROVISIONAL {title}"
    return f"WITHHELD {title}" if is_withheld(result) else title


def is_withheld(result: Fields) -> bool:
    """Not a number from arrays, of which nothing has been assessed."""
    codes = (n["code"] if isinstance(n, Mapping) else n.code for n in result.get("withheld", ()))
    return any(code != "not_assessed" for code in codes)


def profile_title(profile: Fields) -> str:
    title = f"D(z) in Å²/ps with 95% CIs: L = {profile['width']:g} Å"
    if profile["start_ns"] is not None:
        title += f", from {plain(profile['start_ns'], 4)} ns"
    if profile["symmetrised"]:
        title += ", symmetrised"
    return marked(profile, title)


def profile_rows(bins: Iterable[Fields]) -> list[list[str]]:
    """The heading, then a row for each interval."""
    rows = (
        [
            f"{item['z']:7.2f}",
            str(item["frames"]),
            str(item["exits"]),
            rounded(item["tau"], 4),
            interval(item, "D"),
            interval(item, "D_corrected"),
            item["reason"] or "",
        ]
        for item in bins
    )
    return [["  z (Å)", "frames", "exits", "τ (ps)", "D", "D_corrected", ""], *rows]


def check_rows(checks: Mapping[str, Fields | None]) -> list[list[str]]:
    """The heading, then a row for each check that could be made."""
    rows = [["check", "measured", "limit", ""]]
    for name in CHECKS:
        if check := checks.get(name):
            value, limit = check["value"], check["threshold"]
            cells = [f"{value:.2f} kT", f"at most {limit:.2f} kT"]
            if name == "coverage":
                cells = [f"{value:.0%}", f"at least {limit:.0%}"]
            rows.append([name.replace("_", " "), *cells, "passes" if check["passed"] else "FAILS"])
    return rows


def permeability_scope(result: Fields) -> str:
    return f"P is for z = {spans([result['bounds']])}, with F = 0 over {spans(result['bulk'])}."


def _duration(hours: float) -> str:
    if hours < 1:
        return f"{max(1, round(60 * hours))} min"
    return f"{plain(hours, 2)} h" if hours < 48 else f"{plain(hours / 24, 2)} days"
