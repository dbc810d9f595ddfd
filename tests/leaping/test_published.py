import pytest

from pointsim_studies.reproductions import coevolve_reactions, poisson_simulation
from support import ERRORS


@pytest.mark.study
def test_poisson_simulation_matches_its_table(tmp_path):
    infected, length, deterministic, stages = poisson_simulation.run(tmp_path).values()
    for table in (infected, length):
        for model in ("micro", "macro"):
            error = (table.loc[model, "95% to"] - table.loc[model, "mean"]) / 1.96
            assert abs(table.loc[model, "mean"] - table.loc[f"{model}, published", "mean"]) < ERRORS * 2**0.5 * error
    assert deterministic["infected"].tolist() == pytest.approx([318.28, 318.51, 318.5], abs=0.01)
    assert deterministic.loc["Euler"].iloc[1] == pytest.approx(207.4, abs=0.15)
    same = stages.set_index("model")["KS p against micro"]
    assert same["no stages"].max() < 1e-5 < same[["stages, exact", "stages, step 0.01"]].min()
    assert (tmp_path / "poisson_simulation.png").stat().st_size > 0


@pytest.mark.study
def test_every_sampler_of_the_coevolve_table_is_timed(tmp_path):
    (table,) = coevolve_reactions.run(tmp_path, quick=True).values()
    assert table.shape == (8, 2)
    assert (table > 0).all(axis=None)
    assert (tmp_path / "coevolve_reactions.png").stat().st_size > 0
