import pytest

from jaxeeg import load_config
from jaxeeg.data.loading import DataSettings, load_cohort
from jaxeeg.evaluation import conditions
from jaxeeg.settings import plain


@pytest.mark.parametrize("n_blocks", [1, 2])
def test_a_method_that_needs_no_calibration_is_never_skipped_for_want_of_blocks(n_blocks):
    cohort = load_cohort(DataSettings("simulated_ssvep", n_subjects=2, n_classes=3, n_blocks=n_blocks))
    config = plain(load_config("itrca", {"protocol.windows": 0.4, "protocol.calibration_blocks": 2}))
    planned, (notice,) = conditions.plan(config, cohort, ["fbcca", "dgtf", "stcca"])
    assert [condition.point.method for condition in planned] == ["fbcca", "dgtf"]
    assert notice.startswith("Skipped stcca") and f"has {n_blocks} blocks" in notice
    for condition in planned:
        tested = sorted(row for lane in condition.splits for row in lane.test)
        assert tested == list(range(len(cohort.trials)))
