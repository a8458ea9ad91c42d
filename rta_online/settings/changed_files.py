"""What a job keeps of its context when the files around it have changed."""

from dataclasses import replace

from rta_online.settings.claims import every_claim
from rta_online.store.records import Context, Period

# A job's log is opened at most this long after its trajectory was last written.
_SLACK_S = 5.0


def revised(known: Context, found: Context, mtime: float) -> Context:
    """A corrected file counts, but one that is gone, or being rewritten, takes nothing away.

    Nor does a log that began anew after `mtime`, the trajectory's: that is the next job's.
    """
    held = every_claim(known, found)
    fresh = [c for c in found.claims if c.rewritten is None or c.rewritten <= mtime + _SLACK_S]
    fresh = fresh if any(claim.kind == "log" for claim in held) else found.claims
    renewed = {claim.kind for claim in fresh}
    claims = fresh + [claim for claim in held if claim.kind not in renewed]
    configured = [
        bool(one.other_methods) or any(bias.name for bias in one.biases.values())
        for one in (known, found)
    ]
    next_jobs = len(fresh) < len(found.claims)
    # The file that showed a boost may be among those that are gone.
    findings = found.findings
    if len(fresh) < len(claims):
        findings = list(dict.fromkeys([*known.findings, *findings]))
    if (known.echoed, configured[0]) > (found.echoed and not next_jobs, configured[1]):
        biases = {
            column: replace(bias, stem=new.stem, grid=new.grid)
            if not bias.stem and (new := found.biases.get(column)) and new.stem
            else bias
            for column, bias in known.biases.items()
        }
        return replace(
            known, biases=biases, claims=claims, first_step=found.first_step, findings=findings
        )
    biases = {
        column: replace(bias, stem=old.stem, grid=old.grid, extended=old.extended)
        if not bias.stem and (old := known.biases.get(column)) and old.stem
        else bias
        for column, bias in found.biases.items()
    }
    return replace(
        found,
        facts=known.facts | found.facts,
        biases=biases or ({} if found.other_methods else known.biases),
        other_methods=found.other_methods or ({} if biases else known.other_methods),
        findings=findings,
        claims=claims,
        borrowed=known.borrowed,
    )


def corrected(backup: Context, before: Context, after: Context) -> Context:
    """A backup's job shares in the correction of an input that it shared with the next job."""

    def said(context: Context) -> list[object]:
        inputs = (claim for claim in every_claim(context, after) if claim.kind == "input")
        return [(c.setting, c.source, [period.value for period in c.periods]) for c in inputs]

    if not said(backup) == said(before) != said(after):
        return backup
    shift = backup.first_step - after.first_step
    moved = [
        replace(c, periods=[Period(p.step and p.step + shift, p.value) for p in c.periods])
        for c in after.claims
        if c.kind == "input"
    ]
    kept = [claim for claim in every_claim(backup, after) if claim.kind != "input"]
    return replace(backup, claims=kept + moved)


def later_by(steps: int, context: Context) -> Context:
    """The same claims, on a clock that is so many steps ahead of the job's own."""

    def moved(step: int | None) -> int | None:
        return None if step is None else step + steps

    claims = [
        replace(
            claim,
            periods=[Period(moved(period.step), period.value) for period in claim.periods],
            until_step=moved(claim.until_step),
        )
        for claim in context.claims
    ]
    return replace(context, claims=claims, first_step=context.first_step + steps)
