"""Networks: the graph model, units, file readers and generators."""
