"""report.html: one self-contained page of every part that a run has the data for."""

import base64
import dataclasses
import importlib.resources
import json
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from jaxeeg._internal import files, forks
from jaxeeg.report import (
    answers,
    evoked,
    exports,
    online,
    other_labs,
    procedure,
    published,
    rest,
    rhythms,
    scores,
    signals,
    significance,
    sweeps,
    training,
    transfer,
)
from jaxeeg.report.cautions import warnings_of
from jaxeeg.report.follow_ups import run_command
from jaxeeg.report.ranking import finding, require_reference
from jaxeeg.report.run import Run, read_run
from jaxeeg.report.style import RC, Block

_Part = Callable[[Run], Iterator[Block]]

_PARTS = (
    published.beside_ours,
    sweeps.tuned,
    other_labs.other_sources,
    sweeps.shots,
    answers.false_starts,
    scores.overview,
    scores.spread,
    scores.subjects,
    online.trials_seen,
    online.decision_time,
    online.stopping,
    sweeps.windows_and_blocks,
    sweeps.settings,
    transfer.gains,
    significance.all_pairs,
    significance.at_each_point,
    significance.variance_analysis,
    scores.confusions,
    sweeps.selected_sources,
    sweeps.score_space,
    rhythms.patterns,
    rhythms.desynchronisation,
    evoked.waveforms,
    evoked.scalp_maps,
    evoked.peaks,
    evoked.consistency,
    evoked.chosen_sources,
    signals.saliency,
    signals.recombination,
    signals.decomposition,
    signals.scalograms,
    transfer.golden_subjects,
    transfer.votes,
    transfer.restyling,
    rest.features,
    rest.members,
    training.curves,
    scores.timings,
    scores.drop_logs,
)
# The other parts are of single trials and their classes.
_SPELLER_PARTS = (
    *(
        sweeps.tuned,
        other_labs.other_sources,
        sweeps.shots,
        answers.selections,
        scores.overview,
        scores.spread,
    ),
    *(scores.subjects, sweeps.settings, significance.all_pairs, scores.timings, scores.drop_logs),
)
_SLOW_PARTS = (sweeps.score_space, transfer.restyling, rest.features, rhythms.patterns, scores.confusions)
_EXPORTED_TABLES = (
    "summary",
    "sweep",
    "published",
    "subjects",
    "tests",
    "tuned",
    "other-sources",
    "ranks",
    "selections",
    "false-starts",
)

# Forks inherit the run and its two folders this way, which saves sending each a copy of the predictions.
_drawing: ContextVar[tuple[Run, Path, Path]] = ContextVar("drawing")


def _rendered(block: Block, figures: Path, tables: Path) -> dict[str, Any]:
    fields = block._replace(figure=None)._asdict()
    if block.table is not None:
        fields["rows"] = exports.as_text(block.table)
        if block.name in _EXPORTED_TABLES:
            exports.save_table(block.table, tables, block.name)
    if block.figure is not None:
        fields["image"] = base64.b64encode(exports.save_figure(block.figure, figures, block.name)).decode()
        fields["width"] = round(100 * block.figure.get_figwidth())
    return fields


def _draw(part: _Part) -> list[dict[str, Any]]:
    run, figures, tables = _drawing.get()
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such a name
        warnings.filterwarnings("ignore", "constrained_layout not applied")  # a name wider than its panel
        return [_rendered(block, figures, tables) for block in part(run)]


def _code_spans(text: str) -> list[str]:
    """Returns prose and code in turn. Names may hold backticks, so not every backtick divides them."""
    prose, start, command = text.partition("`jaxeeg ")
    if start and command.endswith("`"):  # a warning, which ends in its command
        return [prose, start[1:] + command[:-1]]
    return re.split(r"(?<!\S)`(.+?)`(?=[ .]|$)", text)


def _opening(run: Run, tables: Path) -> dict[str, Any]:
    """Returns the first screen: what was done, and what was found."""
    if not len(run.results):
        return {}
    ranked, paragraphs = finding(run), {}
    exports.save_table(ranked.table, tables, "ranking")
    for name, part in (run.parts or {"": run}).items():
        if len(part.results):
            paragraphs[name] = procedure.paragraph(part)
    return {
        "paragraphs": paragraphs if len(set(paragraphs.values())) > 1 else {"": paragraphs.popitem()[1]},
        "methods": procedure.method_lines(run),
        "finding": ranked,
        "ranking": exports.as_text(ranked.table),
    }


def write_page(
    run: Run, path: Path, parts: Sequence[_Part], prefix: str = "", processes: int = 1, **fields: Any
) -> None:
    """Draws a run's parts into a page. Figures and tables also go into two folders beside it."""
    figures, tables = (path.with_name(prefix + name) for name in ("figures", "tables"))

    slowest_first = sorted(parts if len(run.results) else (), key=lambda part: part not in _SLOW_PARTS)
    token = _drawing.set((run, figures, tables))
    with forks.pool(processes if processes > 1 else 0) as each:
        drawn = dict(zip(slowest_first, each(_draw, slowest_first), strict=True))
    _drawing.reset(token)
    blocks = [block for part in parts for block in drawn.get(part, ())]
    fields |= _opening(run, tables) | {
        "blocks": blocks,
        "warnings": warnings_of(run),
        "code_spans": _code_spans,
    }
    template = importlib.resources.files("jaxeeg.report").joinpath("page.html").read_text("utf-8")
    files.write_text(path, jinja2.Environment(autoescape=True).from_string(template).render(**fields))
    path.touch()


def write_report(folder: str | Path, always: bool = True, reference: str = "", *, processes: int = 1) -> Run:
    """Draws a work folder's report from its files. Without `always`, a report that is up to date stays.

    The ranking compares each method with `reference`, by default the study's first. More `processes` than
    one are forked, which is safe only on Linux, and before JAX has computed anything.
    """
    folder = Path(folder)
    run, page = dataclasses.replace(read_run(folder), reference=reference), folder / "report.html"
    require_reference(run)
    inputs: Sequence[Path] = [*folder.glob("*.csv"), folder / "diagnostics.npz"]
    if always or not page.exists() or any(path.stat().st_mtime > page.stat().st_mtime for path in inputs):
        write_page(
            run,
            page,
            _SPELLER_PARTS if run.spells else _PARTS,
            processes=processes,
            title=f"{run.record['name']} on {run.record['cohort']['name']}",
            notes=run.record["notes"],
            command="" if run.has_given_cohort else run_command(run),
            settings=json.dumps(run.record, indent=1, ensure_ascii=False),
        )
    return run
