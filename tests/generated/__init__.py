"""A generator of valid models, and the checks that each must pass on every sampler.

`draft`, `state`, `extremes`, `individuals` and `events` write a structure; `models` fills in its numbers. `relations`
rewrites a model without changing its law. `checks` judges a model, and `search` many: run `python -m generated` in
`tests`.
"""
