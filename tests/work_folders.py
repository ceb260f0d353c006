"""Work folders made by hand, with planted scores, so that the report is tested without training."""

import json

import numpy as np
import pandas as pd

from jaxeeg._internal import files
from jaxeeg.evaluation import metrics
from jaxeeg.settings import load_config, plain

PLACE = {"variant": "", "session": "", "fold": None, "seed": 0, "window_s": None, "calibration_blocks": None}


def lane(method, subject, right, n_classes=2, access="labelled", decision_s=None, labels=None, **place):
    """Returns a lane whose trials are `right` or not. Without `labels`, its classes come in turn."""
    labels = np.arange(len(right)) % n_classes if labels is None else np.array(labels)
    calls = np.where(right, labels, (labels + 1) % n_classes)
    n_calibration = place.pop("n_calibration", 0)
    place = {"method": method, "subject": f"{subject:0>2}"} | PLACE | place
    seconds = place["window_s"] if decision_s is None else np.mean(decision_s)
    scores = np.eye(n_classes)[calls]
    facts = {"access": access, "n_calibration": n_calibration, "n_test": len(labels), "decision_s": seconds}
    trials = place | {
        "trial": np.arange(len(labels)),
        "label": labels.astype(str),
        "predicted": calls.astype(str),
    }
    trials |= {f"score_{label}": scores[:, label] for label in range(n_classes)}
    trials |= {} if decision_s is None else {"decision_s": decision_s}
    return place, place | facts | metrics.score(labels, scores, seconds), pd.DataFrame(trials)


def scoring(percent, n_trials=100):
    """Returns which trials are right for a score."""
    return np.arange(n_trials) < round(percent * n_trials / 100)


def lanes_scoring(percents, **place):
    """Returns a lane for each subject's score, by method."""
    return [
        lane(method, subject, scoring(percent), **place)
        for method, of_subjects in percents.items()
        for subject, percent in enumerate(of_subjects, 1)
    ]


def write_folder(folder, lanes, config="resTL:files", overrides=None, name="lab", failures=()):
    places, results, trials = zip(*lanes, strict=True)
    trials = pd.concat(trials)
    subjects = list(dict.fromkeys(place["subject"] for place in places))
    classes = [column.removeprefix("score_") for column in trials if column.startswith("score_")]
    info = {"sfreq": 100.0, "channels": ["C3", "C4"], "classes": classes, "n_times": 200, "start": 0.5}
    cohort = {"name": name, "simulated": False, "subjects": subjects, "trials": 100 * len(subjects)}
    cohort |= {"info": info | {"frequencies": [], "phases": []}}
    record = plain(load_config(config, overrides))
    record |= {"methods": list(dict.fromkeys(place["method"] for place in places)), "cohort": cohort}
    tables = {
        "results": pd.DataFrame(results),
        "predictions": trials,
        "timings": pd.DataFrame(places).assign(pretrain_s=1.0, adapt_s=0.1, predict_s=0.01),
        "failures": pd.DataFrame(list(failures), columns=list(places[0])),
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(record | {"format_version": 1, "notes": []}))
    np.savez(folder / "diagnostics.npz")
    for table_name, table in tables.items():
        (folder / f"{table_name}.csv").write_text(files.csv_text(table))
    return folder
