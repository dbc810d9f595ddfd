import pytest

from models.accepting import exact_samplers


@pytest.fixture(params=["auto", pytest.param("all", marks=pytest.mark.study)])
def samplers(request):
    """The samplers to try a process on: the one that `auto` picks, or in the study every exact one that accepts it."""

    def chosen(process):
        found = exact_samplers(process) if request.param == "all" else ["auto"]
        assert found
        return found

    return chosen
