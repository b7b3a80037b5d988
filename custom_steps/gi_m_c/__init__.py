"""The sampler of the GI/M/c queue with Erlang-mixture arrivals."""
