import numpy as np
import pytest
from work_folders import lane, scoring, write_folder

from jaxeeg.report import online, page, sweeps
from jaxeeg.report.run import read_run
from jaxeeg.report.summaries import summary, sweep_grid

STREAM = {"variant": "protocol=stream", "n_classes": 4}


@pytest.fixture(scope="module")
def streams(tmp_path_factory):
    lanes = []
    for subject in (1, 2):
        for window in (0.5, 1.0):
            learnt = np.arange(40) >= 8 * subject
            lanes.append(lane("learner", subject, learnt, access="stream", window_s=window, **STREAM))
            lanes.append(
                lane("fbcca", subject, np.arange(40) % 4 < 2, access="none", window_s=window, **STREAM)
            )
            for blocks in (1, 2):
                place = {"variant": "protocol=blocks", "window_s": window, "calibration_blocks": blocks}
                right = scoring(50 + 20 * blocks * window, 40)
                lanes.append(lane("trca", subject, right, 4, n_calibration=4 * blocks, **place))
    folder = tmp_path_factory.mktemp("streams")
    return read_run(write_folder(folder, lanes, "itrca:files", {"protocol.name": "stream,blocks"}))


def test_accuracy_follows_the_order_of_the_stream_beside_the_calibrated_levels(streams):
    (block,) = online.trials_seen(streams)
    table = block.table.set_index("method")
    assert list(table.columns[[0, -1]]) == ["1–4", "37–40"]
    assert table.loc["learner, 1 s"].tolist() == [0, 0, 50, 50, *[100] * 6]
    assert table.loc["fbcca, 1 s"].tolist() == [50] * 10
    lines = {line.get_label(): line.get_xydata() for line in block.figure.axes[1].lines}
    np.testing.assert_allclose(lines["trca (calibrated)"], [[4, 70], [8, 90], [40, 90]])


def test_streams_have_their_place_in_every_part(streams):
    assert sweep_grid(streams.results).query("method == 'learner'")["1 s"].item() == pytest.approx(70)
    by_window = next(sweeps.windows_and_blocks(streams)).figure
    assert "learner, protocol=stream" in [text.get_text() for text in by_window.legends[0].texts]
    parts = [part for part in page._PARTS if part is not sweeps.score_space]  # t-SNE is slow
    assert "decision-time" not in [block.name for part in parts for block in part(streams)]


def test_decision_times_are_shown_where_a_method_stops(tmp_path):
    place = {"window_s": 1.0, "calibration_blocks": 1}
    seconds, right = np.repeat([0.2, 1.0], [12, 8]), np.arange(20) < 16
    lanes = [
        lane("ssvep_bayes", 1, right, variant="stop_at=0.9", decision_s=seconds, **place),
        lane("ssvep_bayes", 1, scoring(90, 20), variant="stop_at=0", **place),
    ]
    run = read_run(write_folder(tmp_path, lanes, "itrca:files"))
    assert summary(run.results)["decision s"].tolist() == pytest.approx([0.52, 1.0])
    sure, fixed = next(online.decision_time(run)).figure.axes[0].lines
    assert sure.get_label() == "ssvep_bayes, dynamic stopping"
    np.testing.assert_allclose([*sure.get_xydata(), *fixed.get_xydata()], [[0.52, 80], [1, 90]])
    assert next(online.stopping(run)).table.iloc[0, 1:].tolist() == pytest.approx([60, 100, 50])
