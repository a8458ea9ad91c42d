"""Warnings of a one-off analysis."""

from rta_online.messages.coding import coded, sentence


@coded("unavailable")
def unavailable(error: Exception) -> str:
    """`analyze` could not make the diagnostics or the propagator that were asked for.

    Follow the message, which names what is missing.
    """
    return sentence(error)


@coded("restrained_runs")
def about_restrained_runs(remark: str) -> str:
    """A file of `--restrained` gives no D by one of the two estimators, or one that needs care.

    Look at it with `rta-online restrained FILE --plot`.
    """
    return sentence(remark)
