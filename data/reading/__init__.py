"""From a file or a frame to a QueueLog, one stage a module."""
