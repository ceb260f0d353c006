"""A digest changes with what code computes, and with nothing else."""

import subprocess
import sys
import textwrap

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxeeg.engine.digests import digest

PROGRAM = """
import dataclasses, functools
import jax, numpy as np

TABLE, UNUSED = {"gain": 2.0, "taps": np.arange(2000.0)}, 1

@dataclasses.dataclass
class Shift:
    by: float
    def __call__(self, x):
        return x + self.by

@functools.cache
def offset():
    return 3.0

@jax.jit
def helper(x, power=2):
    return jax.lax.fori_loop(0, 2, lambda _, y: jax.nn.relu(y) ** power, x)

def make(scale, shift):
    def stage(x):
        total = helper(x) * TABLE["gain"]
        return shift(scale * total) + offset() + TABLE["taps"].sum() * (x @ TABLE["taps"][1000:1003])
    return stage

def other():
    return 1

stage = make(0.5, Shift(1.0))
"""
CHANGES = [
    ("make(0.5", "make(0.25"),
    ("Shift(1.0)", "Shift(2.0)"),
    ("x + self.by", "x - self.by"),
    ("return 3.0", "return 4.0"),
    ("power=2", "power=3"),
    ("jax.nn.relu", "jax.nn.elu"),
    ('"gain": 2.0', '"gain": 2.5'),
    ("np.arange(2000.0)", "np.arange(2000.0)[[*range(1000), 1001, 1000, *range(1002, 2000)]]"),
    ("shift(scale * total)", "scale * shift(total)"),
]
NO_CHANGES = [
    ("        total =", "        # A comment.\n\n        total ="),
    ("    def stage(x):\n", '    def stage(x):\n        """A docstring."""\n'),
    ("def other():\n    return 1", "def other():\n    return 2"),
    ("}, 1\n", "}, 2\n"),
    ("helper(x) * TABLE", "helper(\n            x,\n        ) * TABLE"),
]


def digests(text):
    """Returns the digests of the stage as Python, and as a traced program."""
    namespace = {}
    exec(text, namespace)
    return digest(namespace["stage"]), digest(jax.make_jaxpr(namespace["stage"])(jnp.ones(3)))


@pytest.mark.parametrize(("old", "new"), CHANGES + NO_CHANGES)
def test_an_edit_changes_a_digest_if_it_changes_the_computation(old, new):
    assert old in PROGRAM
    same = [a == b for a, b in zip(digests(PROGRAM), digests(PROGRAM.replace(old, new)), strict=True)]
    assert same == [(old, new) in NO_CHANGES] * 2


@pytest.mark.parametrize(
    "use", ["import mine\ndef f(): return mine.used()", "def f():\n from mine import used\n return used()"]
)
def test_of_a_users_module_only_what_is_used_counts(use, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def with_module(used, unused):
        (tmp_path / "mine.py").write_text(f"def used(): return {used}\ndef unused(): return {unused}")
        monkeypatch.delitem(sys.modules, "mine", raising=False)
        exec(use, namespace := {})
        return digest(namespace["f"])

    assert with_module(1, 1) == with_module(1, 2) != with_module(2, 2)


def test_an_estimators_parameters_count():
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer
    from sklearn.svm import SVC

    def pipeline(c, function):
        return digest(make_pipeline(FunctionTransformer(function), SVC(C=c)))

    assert pipeline(1, np.abs) == pipeline(1, np.abs)
    assert len({pipeline(1, np.abs), pipeline(2, np.abs), pipeline(1, np.exp), pipeline(1, lambda x: x)}) == 4


def test_digests_are_the_same_in_every_process():
    script = textwrap.dedent("""
        from jaxeeg.engine.digests import digest
        from jaxeeg.methods.registry import example_of
        print(digest(example_of("emd_svm").final.start), digest(lambda x: x in {"a", "b", "c", "d"}))""")
    assert len({subprocess.check_output([sys.executable, "-c", script]) for _ in range(2)}) == 1
