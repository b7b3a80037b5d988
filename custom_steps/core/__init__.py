"""What every step shares: claiming variables, reading the graph, and running a kernel."""
