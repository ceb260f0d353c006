"""SSVEP as a linear Gaussian model, behind `fit_ssvep_bayes`. docs/ssvep-bayes.md has the maths.

`design` is what is known before any trial. `evidence` adds up a person's trials, `posterior` turns that sum
and a `prior` from other people into a model, and `likelihood` scores a trial or any prefix of it.
Without labels, a `session` starts from `zero_shot` scores, and adapts online to its pseudo-labels.
"""
