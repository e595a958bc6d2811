"""What later releases add works on the folders of earlier ones."""

import pytest

import graphc
from tests.release import record
from tests.release.test_stored_folders import stored  # noqa: F401

pytestmark = pytest.mark.end_to_end


@pytest.mark.usefixtures("without_dask")
@pytest.mark.parametrize("name", ["defaults", "options", "apart"])
def test_a_released_folder_can_be_validated_and_explained(stored, client, name):  # noqa: F811
    place = f"{record.ROOT}/{name}"
    labels, loss = graphc.open(place).labels(), graphc.open(place).summary["quality"]["loss"]
    found = graphc.validate(place, rounds=1, client=client)
    assert name != "defaults" or found["objective"] == pytest.approx(loss)
    assert graphc.open(place).labels() == labels
    for row in labels.to_pylist()[::20]:
        assert graphc.explain(place, row["id"], kind=row["kind"])["cluster"] == row["cluster"]
