"""Results as plain text, from their JSON form: the answer first, and the details after it.

Job scripts wait for this module, so it imports no NumPy.
"""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rta_online.display import words
from rta_online.display.words import UNKNOWN as UNKNOWN
from rta_online.display.words import counted, plain, rounded
from rta_online.display.words import interval as interval
from rta_online.display.words import printable as printable

Json = dict[str, Any]
_HEADING = ["run", "verdict", "to go", "state", "ns", "precision / target"]
_WIDEST_IN_A_RANKING = 45
_HOW_TO_GO_ON = "Add --details for each system's D, F, checks and reasons."
_HOW_TO_POOL = f"{_HOW_TO_GO_ON} To pool windows or replicas, add --combine or --group-by."


def say(lines: Iterable[str]) -> None:
    print("\n".join(map(printable, lines)), flush=True)


def list_written(paths: Iterable[object]) -> None:
    for path in paths:
        print(f"Wrote {printable(str(path))}", file=sys.stderr)


def number(value: float | None, style: str | None = None) -> str:
    return plain(value, 4) if value is None or style is None else format(value, style)


def table(
    heading: Sequence[str], rows: Iterable[Sequence[str]], widest: int = sys.maxsize
) -> list[str]:
    """A cell that is longer than `widest` pushes aside its own row, and no other."""
    cells = [heading, *([printable(cell) for cell in row] for row in rows)]
    widths = [min(max(map(len, column)), widest) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def notices(warnings: Iterable[Json]) -> list[str]:
    return [f"Warning [{notice['code']}]: {notice['message']}" for notice in warnings]


def state(item: Json) -> str:
    flags = [flag.replace("_", " ") for flag in ("stalled", "catching_up") if item.get(flag)]
    standing = [item["standing"]] if item.get("standing", "current") != "current" else []
    return ", ".join([*standing, item["state"], *flags])


def time_to_go(decision: Json) -> str:
    return words.time_to_go(decision) or UNKNOWN


def overview(answer: Json) -> list[str]:
    """`status`: a row for each group and run."""
    items = [g | {"decision": answer["group_decisions"][g["name"]]} for g in answer["groups"]]
    items += [run | {"decision": answer["run_decisions"][run["id"]]} for run in answer["runs"]]
    rows = [
        [*_row(item), number(item.get("ns_per_day")), words.codes(item["warnings"])]
        for item in items
    ]
    lines = table([*_HEADING, "ns/day", "warnings"], rows) if rows else ["No runs yet."]
    return [*lines, *notices(answer["warnings"])]


def ranking(rows: Iterable[Json]) -> list[str]:
    heading, *cells = words.comparison_rows(rows)
    return table(heading, cells, _WIDEST_IN_A_RANKING)


def comparison(answer: Json) -> list[str]:
    """`analyze` of several systems: one ranked table, and each reason and warning once."""
    rows, count = answer["comparison"], len(answer["comparison"])
    pooled = [*filter(None, [answer.get("combined")]), *answer.get("groups", [])]
    items = {("group", item["name"]): item for item in pooled}
    items |= {("run", item["id"]): item for item in answer["runs"]}
    withheld, doubts, warnings = [], [], []
    for row in rows:
        name, item = row["name"], items[row["kind"], row["name"]]
        withheld += [(name, notice) for notice in row["withheld"]]
        if not (decision := item["decision"])["can_tell"] and row["state"] != "done":
            doubts.append((name, {"code": decision["codes"][0], "message": decision["reasons"][0]}))
        for one in (item, *(items["run", run_id] for run_id in item.get("runs", ()))):
            warnings += [(name, notice) for notice in _warnings(one).values()]
    lines = [*notices(answer["warnings"]), ""] if answer["warnings"] else []
    lines += [*ranking(rows), ""]
    said = set[tuple[str, str]]()
    for label, found in (("Cannot tell", doubts), ("Withheld", withheld), ("Warning", warnings)):
        lines += words.said_once(label, (one for one in found if _key(one) not in said), count)
        said |= set(map(_key, found))
    return [*lines, words.ABOUT_RANKS, _HOW_TO_GO_ON if pooled else _HOW_TO_POOL]


def _key(of_a_system: tuple[str, Json]) -> tuple[str, str]:
    return of_a_system[0], of_a_system[1]["code"]


def analysis(answer: Json, in_detail: bool = False) -> list[str]:
    """`analyze`: pooled results come first, and several results get a table to begin with."""
    if len(answer["comparison"]) > 1 and not in_detail:
        return comparison(answer)
    items = [*filter(None, [answer.get("combined")]), *answer.get("groups", []), *answer["runs"]]
    # These name files that were left out, which may qualify everything below.
    lines = [*notices(answer["warnings"]), ""] if answer["warnings"] else []
    if len(answer["comparison"]) > 1:
        lines += [*ranking(answer["comparison"]), ""]
    if len(items) > 1:
        heading, *rows = verdict_rows(items)
        lines += [*table(heading, rows), ""]
    pooled = {run_id for item in items for run_id in item.get("runs", ())}
    for item in items:
        lines += details(_seen_once(item), member=item.get("id") in pooled)
    note = f"  {words.OURS}"
    first = lines.index(note) if note in lines else None
    return [line for index, line in enumerate(lines) if line != note or index == first]


def _seen_once(item: Json) -> Json:
    """One look at the files cannot tell a job that has ended from one that hangs."""
    decision = item["decision"]
    said = zip(decision["codes"], decision["reasons"], strict=False)
    reasons = [reason for code, reason in said if code != "stalled"]
    return item | {"stalled": False, "decision": decision | {"reasons": reasons}}


def verdict_rows(items: Iterable[Json]) -> list[list[str]]:
    return [_HEADING, *(_row(_seen_once(item)) for item in items)]


def details(item: Json, member: bool = False) -> list[str]:
    """A run or a group, with its convergence, diffusivity, decision and permeability."""
    title, reasons, warnings = answer_of(item)
    lines = [f"{_name(item)}: {state(item)}", title, *_indented(reasons)]
    said = [*reasons, *_warnings(item)]
    for heading, rows, notes in number_sections(item, member, said):
        lines += ["", f"{heading}:", *_indented(table(rows[0], rows[1:]) if rows else [])]
        lines += _indented(notes)
    said += item["permeability"]["reasons"]
    sections = (
        notices(w for w in warnings if not any(w["message"] in line for line in lines)),
        _pairs(item.get("pairs") or []),
        _members(item["decision"]["members"]),
        _data(item),
        _convergence(item["convergence"], said),
        _profile(item["diffusivity"]),
        _other_diffusivities(item["diffusivity"].get("others", [])),
        _diagnostics(item),
        _propagator(item),
    )
    return [*lines, *(line for section in sections if section for line in ("", *section)), ""]


def answer_of(item: Json) -> tuple[str, list[str], list[Json]]:
    """The verdict, its reasons, and the warnings that are not among those."""
    reasons = dict.fromkeys(item["decision"]["reasons"], "")
    warnings = []
    for message, warning in _warnings(item).items():
        if message in reasons:
            reasons[message] = f" [{warning['code']}]"
        else:
            warnings.append(warning)
    return words.headline(item["decision"]), [r + code for r, code in reasons.items()], warnings


def number_sections(
    item: Json, member: bool = False, said: Sequence[str] = ()
) -> Iterator[tuple[str, list[list[str]], list[str]]]:
    """The title, rows and notes of the numbers that may be published, and then of the others."""
    parts = {name: item[key] for name, key in words.NUMBERS.items() if item.get(key)}
    rows = {"P": _rows_of_p(item), "D": _rows_of_d(item), "F": _rows_of_f(item)}
    ours = [words.OURS] if rows["P"] or rows["D"] else []
    # A daemon of an earlier version says nothing of publishing.
    free = [name for name, part in parts.items() if part.get("publishable")]
    withheld = {name: part.get("withheld", []) for name, part in parts.items() if name not in free}
    causes = [notice["message"] for notices in withheld.values() for notice in notices]
    remarks = _unsaid(item["permeability"]["reasons"], [*said, *causes])
    if free:
        notes = [*_cost_of_p(item), *ours, *remarks] if "P" in free else ours
        yield _title_of_the_publishable(item, member), [r for n in free for r in rows[n]], notes
    if withheld and any(rows.values()):
        provisional = item["diffusivity"]["provisional"] or item["permeability"]["provisional"]
        title = "PROVISIONAL numbers" if provisional and not free else "WITHHELD numbers"
        notes = [
            *words.reasons_to_withhold(withheld, item["decision"]["reasons"]),
            *([] if "P" in free else remarks),
        ]
        shown = [row for name in withheld for row in rows[name]]
        yield f"{title}, not to be published", shown, notes + ([] if free else ours)


def _title_of_the_publishable(item: Json, member: bool) -> str:
    """Of the `member` of a group, the pooled numbers are the ones to publish."""
    if member:
        return "Its own numbers, before pooling, with 95% CIs"
    if item["state"] == "done":
        return "Numbers to publish, with 95% CIs"
    return "Numbers so far, which may be quoted, with 95% CIs"


def _cost_of_p(item: Json) -> list[str]:
    end_ns, start_ns = item.get("time_ns"), item["diffusivity"]["start_ns"]
    production_ns = end_ns - start_ns if end_ns and start_ns is not None else None
    return list(filter(None, [words.precision_of_p(item["permeability"], production_ns)]))


def _rows_of_p(item: Json) -> list[list[str]]:
    values = {name: _measured(item["permeability"], name, "cm/s") for name in words.PERMEABILITIES}
    if item["options"].get("diffusivity_file"):
        return [["P", values["P"], "with the supplied D"]] if values["P"] else []
    return [[name, value, ""] for name, value in values.items() if value]


def _rows_of_f(item: Json) -> list[list[str]]:
    """The top of the PMF."""
    pmf = item.get("pmf") or {"z": [], "F_production": [], "F_error": []}
    points = zip(pmf["F_production"], pmf["z"], pmf["F_error"], strict=True)
    if not (known := [point for point in points if point[0] is not None]):
        return []
    height, z, error = max(known, key=lambda point: point[0])
    place = f"at its top, z = {z:.4g} Å" + (
        f"; standard error {rounded(error, 2)}" if error else ""
    )
    return [["F", f"{rounded(height)} kcal/mol", place]]


def _rows_of_d(item: Json) -> list[list[str]]:
    """Each D at the middle interval, and over the rest."""
    rows = []
    for name in ("D_corrected", "D"):
        if bins := [b for b in item["diffusivity"]["bins"] if b[name] is not None]:
            middle = min(bins, key=lambda b: abs(b["z"] - item["options"].get("center", 0)))
            place = f"at z = {middle['z']:g} Å{'' if middle['trusted'] else ' (not trusted)'}"
            if len(values := [b[name] for b in bins if b["trusted"]]) > 1:
                where = "over all z" if len(values) == len(bins) else "where it is trusted"
                place += f"; {rounded(min(values))} to {rounded(max(values))} {where}"
            rows.append([name, _measured(middle, name, "Å²/ps"), place])
    return rows


def _measured(part: Json, name: str, unit: str) -> str:
    if (value := interval(part, name)) == UNKNOWN:
        return ""
    unbounded = part[name] is not None and None in (part[f"{name}_low"], part[f"{name}_high"])
    return f"{value} {unit}{' (no CI)' if unbounded else ''}"


def _row(item: Json) -> list[str]:
    decision = item["decision"]
    precision = f"{number(decision['precision'], '.1%')} / {number(decision['target'], '.1%')}"
    verdict, length = words.verdict(decision), number(item.get("time_ns"))
    return [_name(item), verdict, time_to_go(decision), state(item), length, precision]


def _name(item: Json) -> str:
    return str(item["id"]) if "id" in item else f"{item['name']} (group of {len(item['runs'])})"


def _warnings(item: Json) -> dict[str, Json]:
    """By their messages, since the parts of a result repeat some of its warnings."""
    parts = filter(None, (item, item["diffusivity"], item.get("pmf")))
    return {warning["message"]: warning for part in parts for warning in part["warnings"]}


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _unsaid(reasons: Iterable[str], said: Sequence[str]) -> list[str]:
    """A group's reasons repeat its members', alone or joined, after their ids."""
    return [r for r in dict.fromkeys(reasons) if not any(r in s or s in r for s in said)]


def _members(members: Sequence[Json]) -> list[str]:
    """Where more simulation would do the most, while any is needed."""
    if all(member["stop"] for member in members):
        return []
    rows = [
        [
            member["id"],
            number(member.get("share_of_P_variance"), ".0%"),
            "can stop" if member["stop"] else interval(member, "remaining_ns"),
        ]
        for member in members
    ]
    return table(["run", "share of P's variance", "ns to go (80% range)"], rows)


def _data(item: Json) -> list[str]:
    lines = []
    if item.get("frames"):
        parts = [f"{counted(item['frames'], 'frame')} of {item['colvar']}"] + [
            f"{plain(item[key])} {unit}"
            for key, unit in (
                ("time_ns", "ns"),
                ("frame_interval_ps", "ps apart"),
                ("timestep_fs", "fs steps"),
                ("temperature_k", "K"),
            )
            if item[key] is not None
        ]
        lines.append(", ".join(parts))
    if item["permeability"]["z"]:
        lines.append(words.permeability_scope(item["permeability"]))
    return lines


def _convergence(convergence: Json, said: Sequence[str]) -> list[str]:
    heading, *rows = words.check_rows(convergence)
    return [*(table(heading, rows) if rows else []), *_unsaid(convergence["reasons"], said)]


def _profile(profile: Json) -> list[str]:
    heading, *rows = words.profile_rows(profile["bins"])
    return [words.profile_title(profile), *table(heading, rows)] if rows else []


def _other_diffusivities(curves: Sequence[Json]) -> list[str]:
    """Those with CIs, such as the restrained runs'."""
    rows = [
        [curve["name"], f"{z:z.2f}", interval({"D": value, "D_low": low, "D_high": high}, "D")]
        for curve in curves
        if curve["low"]
        for z, value, low, high in zip(*map(curve.get, ("z", "value", "low", "high")), strict=True)
    ]
    return ["Other D in Å²/ps with 95% CIs:", *table(["from", "z (Å)", "D"], rows)] if rows else []


def _diagnostics(item: Json) -> list[str]:
    if not (survival := item.get("survival")):
        return []
    blocking, scan = item["blocking"], item["width_scan"]
    plateaus = (
        f"{name} {'none' if span is None else f'{span[0]:g} to {span[1]:g} Å'}"
        for name, span in (("D:", scan["plateau"]), ("D_corrected:", scan["plateau_corrected"]))
    )
    return [
        f"Diagnostics at z = {survival['z']:g} Å (the curves are in --json and --plot):",
        f"  survival differs from the eigenmode series by at most "
        f"{survival['largest_difference']:.3f}",
        f"  τ = {rounded(blocking['tau'], 4)} ± {rounded(blocking['chosen_sem'], 2)} ps "
        f"at Jonsson's level, {blocking['chosen_blocks']} blocks",
        f"  plateau in L: {', '.join(plateaus)}",
    ]


def _propagator(item: Json) -> list[str]:
    if not (model := item.get("propagator")):
        return []
    heading = ["lag (ps)", "mean z (Å)", "variance (Å²)"]
    rows = [[plain(lag[key], 4) for key in ("lag_ps", "mean", "variance")] for lag in model["lags"]]
    if comparison := item.get("propagator_comparison"):
        heading += ["origins", "L1 distance", "noise (95%)", ""]
        for row, lag in zip(rows, comparison["lags"], strict=True):
            row += [
                str(lag["origins"]),
                number(lag["distance"], ".3f"),
                number(lag["noise_95"], ".3f"),
                lag["reason"] or "",
            ]
    return [f"Propagator from z = {model['z0']:g} Å:", *table(heading, rows)]


def _pairs(pairs: Sequence[Json]) -> list[str]:
    if not pairs:
        return []
    comparisons = filter(None, (pair["propagator_comparison"] for pair in pairs))
    compared: Json = next(comparisons, {"lags": []})
    heading = ["F", "D", "P (cm/s)", *(f"L1 at {lag['lag_ps']:g} ps" for lag in compared["lags"])]
    rows = []
    for pair in pairs:
        lags = (pair["propagator_comparison"] or {}).get("lags") or [{}] * len(compared["lags"])
        distances = (
            f"{number(lag.get('distance'), '.3f')} (noise {number(lag.get('noise_95'), '.3f')})"
            for lag in lags
        )
        mark = "" if pair["publishable"] else f"WITHHELD: {words.codes(pair['withheld'])}"
        rows.append([pair["pmf"], pair["diffusivity"], interval(pair, "P"), *distances, mark])
    bounds = next(filter(None, (pair["bounds"] for pair in pairs)), None)
    over = f" over z = {words.spans([bounds])}" if bounds else ""
    reasons = ((f"{p['pmf']} with {p['diffusivity']}", n) for p in pairs for n in p["withheld"])
    return [
        f"P for each pair of an F and a D{over}, with 95% CIs:",
        *table([*heading, ""], rows),
        *words.said_once("Withheld", reasons, 0),
    ]
