"""CCA, TRCA and iTRCA in batched NumPy, for centred windows whose axes end in (band, channel, time).

They whiten by Cholesky's factor, and so need channels of full rank. This file must not import JAX or jaxeeg.
"""

import numpy as np


def _weighed(correlations: np.ndarray) -> np.ndarray:
    """From (band, trial, label) to (trial, label)."""
    weights = np.arange(1, len(correlations) + 1, dtype=np.float32) ** -1.25 + 0.25
    return np.tensordot(weights, correlations * np.abs(correlations), 1)


def _unit(x: np.ndarray) -> np.ndarray:
    return x / np.sqrt(np.einsum("...t,...t->...", x, x))[..., None]


def _inverse_factor(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _leading_row(symmetric: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(symmetric)[1][..., -1:].mT


def moments(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns Σ X and Σ X Xᵀ over the first axis."""
    return blocks.sum(0), (blocks @ blocks.mT).sum(0)


def trca(sums: np.ndarray, grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the filters, and their components at unit length."""
    root = _inverse_factor(grams)
    filters = _leading_row(root @ (sums @ sums.mT) @ root.mT) @ root
    return filters[..., 0, :], _unit((filters @ sums)[..., 0, :])


def general_term(
    sums: np.ndarray, sources: np.ndarray, of_sources: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Returns iTRCA's filters and mixed components. `of_sources` is their Gram matrix, if it is at hand."""
    of_sources = sources @ sources.mT if of_sources is None else of_sources
    root = _inverse_factor(sums @ sums.mT)
    coupling = root @ (sums @ sources.mT)
    # A ridge stands in for sources that are left out, or that a short window cannot tell apart.
    solved = np.linalg.solve(of_sources + 1e-6 * np.eye(sources.shape[-2], dtype="f4"), coupling.mT)
    first = _leading_row(coupling @ solved)
    return (first @ root)[..., 0, :], _unit((first @ solved.mT @ sources)[..., 0, :])


def matched_scores(filters: np.ndarray, waves: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Correlates each trial, through each class's filter, with that class's wave."""
    tests, filters = tests.swapaxes(0, 1), filters.transpose(1, 2, 0)[:, None]
    products = tests.reshape(len(tests), -1, tests.shape[-1]) @ waves.transpose(1, 2, 0)
    products = (products.reshape(*tests.shape[:3], -1) * filters).sum(2)
    return _weighed(products / np.sqrt(((tests @ tests.mT) @ filters * filters).sum(2)))


def ensemble_scores(filters: np.ndarray, sums: np.ndarray, tests: np.ndarray) -> np.ndarray:
    """Correlates each trial with each template, through all filters."""
    metric = filters.transpose(1, 2, 0) @ filters.swapaxes(0, 1)
    weighted = metric @ sums
    seen, wanted = (x.reshape(*x.shape[:2], -1).swapaxes(0, 1) for x in (tests, weighted))
    of_tests = np.einsum("nbcd,bcd->bn", tests @ tests.mT, metric)
    of_templates = np.einsum("kbct,kbct->bk", weighted, sums)
    return _weighed(seen @ wanted.mT / np.sqrt(of_tests[:, :, None] * of_templates[:, None]))


def cca_scores(tests: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """Filter-bank CCA, with an orthonormal basis of each class's references."""
    spans = _inverse_factor(tests @ tests.mT) @ tests
    coupling = spans.reshape(-1, tests.shape[-1]) @ bases.reshape(-1, tests.shape[-1]).T
    coupling = coupling.reshape(*tests.shape[:3], *bases.shape[:2]).swapaxes(2, 3)
    return _weighed(np.sqrt(np.linalg.eigvalsh(coupling @ coupling.mT)[..., -1]).swapaxes(0, 1))
