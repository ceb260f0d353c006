"""The SSVEP methods as their papers state them, in float64 SciPy, one class and band at a time."""

import numpy as np
import scipy.linalg
import scipy.signal


def bands(trials, sfreq, window, latency=0.14):
    """Returns [band, ..., channel, time]."""
    first, length, result = round(latency * sfreq), round(window * sfreq), []
    for m in (1, 2, 3):
        order, edges = scipy.signal.cheb1ord((8 * m, 88), (8 * m - 2, 98), 3, 40, fs=sfreq)
        sections = scipy.signal.cheby1(order, 0.5, edges, "bandpass", output="sos", fs=sfreq)
        x = scipy.signal.sosfiltfilt(sections, trials[..., : first + length].astype(float))[..., first:]
        result.append(x - x.mean(-1, keepdims=True))
    return np.stack(result)


def trca_filter(trials):
    within = sum(x @ x.T for x in trials)
    return scipy.linalg.eigh(trials.sum(0) @ trials.sum(0).T - within, within)[1][:, -1]


def cca(x, y):
    (qx, rx), (qy, ry) = np.linalg.qr(x.T), np.linalg.qr(y.T)
    u, s, vt = np.linalg.svd(qx.T @ qy)
    return np.linalg.solve(rx, u[:, 0]), np.linalg.solve(ry, vt[0]), s[0]


def r(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def squared(value):
    return value * abs(value)


def scores(method, tests, calibration, sources, references=None):
    """Takes [band, trial, ...], [band, class, block, ...] and a list of the latter."""
    total = np.zeros((tests.shape[1], calibration.shape[1]))
    for band, own in enumerate(calibration):
        filters = np.stack([trca_filter(trials) for trials in own])
        for k, trials in enumerate(own):
            template, w = trials.mean(0), filters if method == "etrca" else filters[k]
            term = np.array([squared(r(w @ x, w @ template)) for x in tests[band]])
            if method == "fbcca":
                term = np.array([cca(x, references[k])[2] ** 2 for x in tests[band]])
            if method.endswith("itrca"):
                waves = np.stack([trca_filter(s[band, k]) @ s[band, k].mean(0) for s in sources])
                alike = np.abs([r(w @ template, wave) for wave in waves])
                if method == "ss_itrca" and alike.max() > 0.5:
                    waves = waves[alike / alike.max() > 0.9]
                b, a, _ = cca(template, waves)
                term += [squared(r(b @ x, a @ waves)) for x in tests[band]]
            total[:, k] += ((band + 1) ** -1.25 + 0.25) * term
    return total
