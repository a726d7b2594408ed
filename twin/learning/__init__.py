"""From the lives of edges to a life law, and from the law to advice."""
