"""A life insurance portfolio with two risk classes, entries and lapses (Giorgi, Kaakai and Lemaire 2024, section 6).

The paper forecasts its baseline mortality from the Human Mortality Database. Here it is a synthetic table of the
same shape, by age and year; pass another as the parameter `mortality`.
"""

import numpy as np

from pointsim._spec.process import Process


def build() -> Process:
    ages, years = np.arange(65.0, 101.0), np.arange(30.0)
    mortality = 0.011 * np.exp(0.105 * (ages[:, None] - 65) - 0.015 * years)
    return Process(
        name="portfolio",
        description=__doc__.partition("\n")[0] if __doc__ else "",
        until=30,
        parameters={
            "size": 30_000,
            "lambda": 30_000,
            "p": 0.5,
            "alpha": [1.2, 0.8],
            "mu": [0.001, 0.06],
            "mortality": {"kind": "table", "rows": ages, "columns": years, "values": mortality},
        },
        population={
            "traits": {"risk_class": {"type": "int", "min": 1, "max": 2}},
            "max_age": 110,
            "initial": {"count": "size", "age": 65, "risk_class": "1 if i < size / 2 else 2"},
        },
        events={
            "entry": {
                "kind": "entry",
                "rate": "lambda",
                "effect": "new.age = uniform(65, 70); new.risk_class = 1 if uniform() < p else 2",
            },
            "death": {
                "kind": "death",
                "per": "individual",
                "rate": "alpha[self.risk_class - 1] * mortality(self.age, t)",
            },
            "lapse": {"kind": "exit", "per": "individual", "rate": "mu[self.risk_class - 1]"},
        },
    )
