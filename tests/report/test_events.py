from recordings import as_raw, imagery, study, write_cohort, write_subject

from jaxeeg import write_report
from jaxeeg.report import page, scores


def test_the_report_accounts_for_every_event_and_holds_no_absolute_path(tmp_path, monkeypatch):
    root = write_cohort(tmp_path / "lab", 2)
    raw = as_raw(*imagery(2))
    raw.annotations.append([2.5, 30], [0.1, 0], ["BAD_blink", "pause"])
    write_subject(root, "02", raw.drop_channels(["Cz"]))
    study("resTL:files", tmp_path / "study", {"data.root": root, "methods": "ocular"})
    monkeypatch.setattr(page, "_PARTS", [part for part in page._PARTS if part is scores.drop_logs])
    (block,) = scores.drop_logs(write_report(tmp_path / "study"))
    assert block.table.to_numpy().tolist() == [["01", 20, 20, 0, 0, ""], ["02", 21, 19, 1, 1, "pause × 1"]]
    html = (tmp_path / "study/report.html").read_text()
    assert "dropped: overlap a span marked bad" in html and "S02_raw.fif: interpolated Cz" in html
    assert str(tmp_path) not in html
