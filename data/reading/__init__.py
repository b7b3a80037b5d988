"""From a file or a frame to a log or to counts, one stage a module."""
