"""The conformance suite: what every sampler must do, as checks that a plugin's own tests can call.

    @pytest.mark.parametrize("check", pointsim.testing.checks())
    def test_conformance(check):
        check("my_sampler")

Outside pytest, `check_sampler("my_sampler")` runs them all.

`Evidence` is the argument of a plugin's own validation test.
"""

from pointsim._validation.report import Evidence
from pointsim.testing._suite import Check, check_sampler, checks

__all__ = ["Check", "Evidence", "check_sampler", "checks"]
