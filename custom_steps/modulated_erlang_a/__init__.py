"""The sampler of the Markov-modulated Erlang-A queue."""
