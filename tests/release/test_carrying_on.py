"""The folders of earlier releases serve as `--previous`."""

import shutil

import pytest

import graphc
from tests.pipeline.test_nightly import assert_changes_are_the_difference, ids_of
from tests.release.test_stored_folders import FIXTURES

pytestmark = pytest.mark.end_to_end


@pytest.mark.usefixtures("without_dask")
@pytest.mark.parametrize("name", ["defaults", "options", "apart"])
@pytest.mark.parametrize("is_in_place", [True, False])
def test_a_folder_of_release_1_is_carried_on(bench, name, is_in_place):
    folder = shutil.copytree(FIXTURES / "release-1" / name, bench.folder / name)
    before, rows = ids_of(graphc.open(folder), "cluster"), (FIXTURES / "release-1/ratings.csv").read_text()
    run = bench.run(rows[: rows.rindex("\n", 0, -200) + 1], folder if is_in_place else None, previous=folder)
    assert_changes_are_the_difference(before, run)
    assert name != "defaults" or run.summary["changes"]["vertices"]["stayed"] > 0.9 * len(before)
