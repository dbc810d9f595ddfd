"""The tests. Each gives a p-value, or a broken rule."""
