"""What became of every event."""

from collections.abc import Iterator

import pandas as pd

from jaxeeg.data import drop_log
from jaxeeg.report.run import Run
from jaxeeg.report.style import Block


def fates(run: Run) -> Iterator[Block]:
    """A row for each subject: the events that are used, dropped for each reason, and of no class."""
    accounts = run.record["cohort"].get("events")  # which an older work folder lacks
    if not accounts:
        return
    reasons = dict.fromkeys(
        reason for each in accounts.values() for reason in drop_log.with_prefix(each, drop_log.DROPPED)
    )
    rows = []
    for subject, counts in accounts.items():
        unused = drop_log.with_prefix(counts, drop_log.NO_CLASS)
        row = {"subject": subject, "events": sum(counts.values()), "used": counts[drop_log.USED]}
        row |= {drop_log.DROPPED + reason: counts.get(drop_log.DROPPED + reason, 0) for reason in reasons}
        rows.append(row | {"of no class": sum(unused.values()), "their codes": drop_log.counted(unused)})
    table = pd.DataFrame(rows)
    if not table["of no class"].any():
        table = table.drop(columns=["of no class", "their codes"])
    text = "Each event is used as a trial, or dropped for a reason, or has a code that no class has."
    yield Block("events", "Events", text, table)
