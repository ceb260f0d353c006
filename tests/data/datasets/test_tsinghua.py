import numpy as np
import scipy.io

from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.settings import load_config, plain


def test_tsinghua_files_are_read_by_their_layout_and_thinned(tmp_path, rng, monkeypatch):
    monkeypatch.setenv("JAXEEG_CACHE", str(tmp_path / "cache"))
    positions, labels = np.tile(251 + 25 * np.arange(60), (2, 1)), np.full((2, 60), 2)
    labels[:, [7, 40]] = 1
    for group in "AB":
        blocks = rng.normal(size=(2, 64, 2500))
        blocks[:, 47, positions[0, [7, 40]] - 1 + 75] = 500  # Pz, 0.3 s after each target
        content = {
            "EEGdata1": blocks[0],
            "EEGdata2": blocks[1],
            "class_labels": labels,
            "trigger_positions": positions,
        }
        scipy.io.savemat(tmp_path / f"sub10{group}.mat", content)
    cohort = load_cohort(
        DataSettings(**plain(load_config("cssstn:tsinghua", {"data.root": tmp_path}))["data"])
    )
    assert cohort.subjects == ("10",) and cohort.class_counts.tolist() == [[80, 8]]
    (entry,) = (tmp_path / "cache/trials").glob("*.npz")
    assert entry.stat().st_size < 1.1 * cohort.trials.signals.nbytes
    average = cohort.trials.signals[cohort.trials.labels == 1].mean(0)
    assert average.shape == (62, 250) and divmod(average.argmax(), 250) == (
        cohort.info.channels.index("Pz"),
        75,
    )
