"""`Sampler`, its options, the plugins, and the choice of `auto`."""
