"""Many runs: on an executor, over a grid of parameters, or summarised as they go."""
