"""The sampler of the discrete-time queues."""
