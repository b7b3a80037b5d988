"""The sampler of the M/G/1 queue seen through its departures."""
