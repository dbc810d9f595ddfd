"""The compiled loop round a sampler."""
