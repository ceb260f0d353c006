"""What makes short studies short: less compiling, fewer starts, and no repeated work."""

import chex
import jax

from jaxeeg import load_cohort, load_config
from jaxeeg.engine import compiler, waves
from jaxeeg.engine.jobs import OUTPUT, JobGraph
from jaxeeg.engine.runner import Runner
from jaxeeg.engine.tracer import Tracer
from jaxeeg.evaluation import conditions
from jaxeeg.settings import plain

SMALL = {
    "data.n_subjects": 3,
    "data.n_classes": 4,
    "protocol.windows": 0.4,
    "protocol.calibration_blocks": "2,3",
}


def planned(experiment, settings):
    config = load_config(experiment, settings)
    return conditions.plan(plain(config), load_cohort(config), config.methods)[0]


def scores_and_starts(method, monkeypatch, **options):
    starts, run, tracer = [], waves.Waves._run, Tracer()
    wanted = planned("itrca", SMALL | {"methods": method})
    graphs = [JobGraph(each.cohort, each.method, each.splits, 0, tracer) for each in wanted]
    with monkeypatch.context() as patch, Runner(jax.devices()[:2], **options) as runner:
        patch.setattr(
            waves.Waves, "_run", lambda *given: starts.append(given[1][0].stage.name) or run(*given)
        )
        for graph in graphs:
            runner.complete(graph)
    done = runner.journal.done
    scores = [
        [done[job.name + OUTPUT]["scores"] for job in each.by_stage[each.decoding].values()]
        for each in graphs
    ]
    return scores, starts.count("decoding")


def test_light_lanes_run_in_turn_within_one_start(monkeypatch):
    (ours, few), (singly, many) = (scores_and_starts("etrca", monkeypatch, chunk=chunk) for chunk in (0, 1))
    chex.assert_trees_all_close(ours, singly, atol=1e-5)
    assert (few, many) == (2, 12)


def test_a_method_without_calibration_decodes_once_for_all_block_counts(monkeypatch):
    (two, three), starts = scores_and_starts("fbcca", monkeypatch)
    chex.assert_trees_all_equal(two, three)
    assert starts == 1 and len({scores.tobytes() for scores in two}) == 12


def test_only_closed_forms_get_less_effort(monkeypatch):
    def is_quick(experiment, settings):
        _, _, cohort, method, splits, *_ = planned(experiment, settings)[0]
        graph, options = JobGraph(cohort, method, splits, 0, Tracer()), []
        monkeypatch.setattr(compiler.Compiler, "_compiling", lambda *given: options.append(given[-1]))
        with Runner(jax.devices()[:1]) as runner:
            for group in graph.schedule(range(len(splits)), set()):
                runner.dry_run(group)
        return list(map(bool, options))

    assert is_quick("itrca", SMALL | {"methods": "itrca"}) == [
        False,
        True,
        False,
        True,
        True,
    ]  # and its encoder
    assert is_quick("resTL", {"methods": "baseline", "data.n_subjects": 2}) == [True] + [False] * 4


def test_only_the_epochs_of_a_long_training_get_the_full_effort(monkeypatch):
    def efforts(epochs):
        settings = {"methods": "baseline", "data.n_subjects": 3, "train.epochs": epochs}
        _, _, cohort, method, splits, *_ = planned("resTL", settings)[0]
        graph, asked = JobGraph(cohort, method, splits, 0, Tracer()), []
        monkeypatch.setattr(compiler.Compiler, "on_lanes", lambda *given: asked.append(given[-1]))
        with Runner(jax.devices()[:1]) as runner:
            for group in graph.schedule(range(len(splits)), set()):
                runner.dry_run(group)
        return asked.count(compiler.Effort.FULL)

    assert (efforts(100), efforts(10_000)) == (0, 1)
